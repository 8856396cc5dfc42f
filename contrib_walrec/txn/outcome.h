/* What the server knows of an xid that may be older than anything in pg_xact. */
#ifndef WALREC_TXN_OUTCOME_H
#define WALREC_TXN_OUTCOME_H

#include "compat.h"

typedef enum Outcome
{
    OUTCOME_NOT_COMMITTED,
    OUTCOME_COMMITTED,
    OUTCOME_FORGOTTEN /* pg_xact has been truncated past it */
} Outcome;

/* For a transaction that is known to have ended. Takes XactTruncationLock. */
extern Outcome outcome_of_ended(TransactionId xid);

/* Our own transaction counts as committed, and another that is running as not committed. */
extern Outcome outcome_so_far(TransactionId xid);

/* For a record that no CLR would undo. */
static inline bool
xid_may_have_committed(TransactionId xid)
{
    return outcome_so_far(xid) != OUTCOME_NOT_COMMITTED;
}

#endif
