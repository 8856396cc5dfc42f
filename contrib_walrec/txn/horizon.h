/*
 * Two LSNs that spare readers from judging xids.
 *
 * Below the settled LSN, every version still on a page or a chain is committed. Below the
 * horizon it is also visible to every snapshot, so its xid is never looked at again and may wrap
 * around. That is why nothing needs freezing.
 */
#ifndef WALREC_TXN_HORIZON_H
#define WALREC_TXN_HORIZON_H

#include "log/record.h"
#include "shared.h"

#include "access/transam.h"

/* A moment in both LSNs and xids. It can be the horizon once all snapshots see next_xid's past. */
typedef struct HorizonMark
{
    Lsn lsn;
    FullTransactionId next_xid;   /* records below lsn have lower xids */
    FullTransactionId oldest_xid; /* records from lsn on have none lower */
} HorizonMark;

typedef struct HorizonLsns
{
    pg_atomic_uint64 horizon;
    pg_atomic_uint64 settled;
} HorizonLsns;

extern const SharedArea horizon_area;
extern HorizonLsns *horizon_lsns;

static inline Lsn
horizon_lsn(void)
{
    return pg_atomic_read_u64(&horizon_lsns->horizon);
}

static inline Lsn
settled_lsn(void)
{
    return pg_atomic_read_u64(&horizon_lsns->settled);
}

extern HorizonMark horizon_mark(void);

/* On a primary: moves both LSNs as far as transactions and snapshots now allow. */
extern void horizon_advance(void);

/* At start, when no snapshot exists. */
extern void horizon_restore(HorizonMark mark, Lsn settled);

/* On a standby: follows the primary's, but no faster than local snapshots allow. */
extern void horizon_follow(HorizonMark mark, Lsn settled);

/* Whether every snapshot anywhere sees this version, and its xid may have wrapped. */
extern bool horizon_is_ancient(RowVersion version);

/* Raises a standby's cutoff to cover this all-visible version, whose xid may be ancient. */
extern void horizon_raise_cutoff(TransactionId *cutoff, RowVersion version);

#endif
