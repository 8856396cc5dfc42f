/*
 * Claiming a row to update, delete or lock it: finding the version that the TID names, seeing
 * what has happened to it since, and waiting for whoever is in the way. The answers are heap's.
 */
#ifndef WALREC_ROW_CLAIM_H
#define WALREC_ROW_CLAIM_H

#include "page/buffer.h"
#include "row/tid.h"
#include "txn/lockers.h"
#include "txn/version.h"

#include "access/tableam.h"
#include "storage/lmgr.h"

/* A version newer than the claimed one. Its xid is invalid if there is none. */
typedef struct Successor
{
    RowVersion version;
    Fate fate;
    RowOperation operation;
    CommandId command;
    ItemPointerData moved_to;
} Successor;

typedef struct ClaimRequest
{
    Relation relation;
    ItemPointerData tid;
    Snapshot snapshot; /* may be NULL */
    CommandId command;
    LockTupleMode mode;
    LockWaitPolicy wait_policy;
    XLTW_Oper purpose;
    bool past_update;  /* KEY SHARE has got past an update; heap then always waits, and unqueued */
    bool wants_newest; /* the first version was outdated, so now any update outdates the target */
    TransactionId mover;  /* if set, the TID came from this xid's move and names what it inserted */
    TransactionId writer; /* if set, the TID names the last version that this xid wrote */
} ClaimRequest;

typedef struct Claim
{
    ClaimRequest request;
    TablePage page;
    LOCKMODE queued; /* the heavyweight lock that is our place among the waiters, if any */

    /* The TID is resolved once; it must not come to mean a version committed during a wait. */
    bool named;
    bool past_update;
    RowVersion target;

    Successor newest;  /* the row's newest version */
    Successor pass_to; /* after TM_Updated: the newest committed version that conflicts */
    TM_FailureData failure;
    Lockers lockers;
} Claim;

/* Returns with the page locked exclusively, as do the next two. */
extern void claim_begin(Claim *claim, const ClaimRequest *request);

/* Never waits. TM_BeingModified comes with the xid to wait for. */
extern TM_Result claim_examine(Claim *claim, TransactionId *blocker);
extern TM_Result claim_acquire(Claim *claim);

/* For writers: also applies the crosscheck snapshot of a foreign key action. */
extern TM_Result claim_acquire_to_write(Claim *claim, Snapshot crosscheck, TM_FailureData *failure);

/* Gives up our place among the waiters. */
extern void claim_leave_queue(Claim *claim);
extern void claim_end(Claim *claim);

static inline const char *
claim_row(const Claim *claim)
{
    return page_row(claim->page.data, tid_slot(&claim->request.tid));
}

/* The row as the page has it. */
extern HeapTupleData claim_copy_tuple(const Claim *claim, TupleBuffer *buffer);

/* After TM_Ok: logs a lock in the request's mode, unless one as strong is held. */
extern void claim_lock(Claim *claim);

#endif
