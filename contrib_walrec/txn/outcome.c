#include "txn/outcome.h"

#include "access/transam.h"
#include "access/xact.h"
#include "storage/lwlock.h"
#include "storage/procarray.h"

Outcome
outcome_of_ended(TransactionId xid)
{
    Outcome outcome = OUTCOME_FORGOTTEN;

    LWLockAcquire(XactTruncationLock, LW_SHARED);
    if (!TransactionIdPrecedes(xid, TransamVariables->oldestClogXid))
        outcome = TransactionIdDidCommit(xid) ? OUTCOME_COMMITTED : OUTCOME_NOT_COMMITTED;
    LWLockRelease(XactTruncationLock);
    return outcome;
}

Outcome
outcome_so_far(TransactionId xid)
{
    if (TransactionIdIsCurrentTransactionId(xid))
        return OUTCOME_COMMITTED;
    return TransactionIdIsInProgress(xid) ? OUTCOME_NOT_COMMITTED : outcome_of_ended(xid);
}
