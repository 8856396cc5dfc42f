/* DELETE leaves a tombstone: the row stays where it is until no snapshot can see it. */
#include "access_method.h"

#include "access/heaptoast.h"
#include "pgstat.h"
#include "storage/predicate.h"

#include "row/claim.h"
#include "row/released.h"
#include "row/write.h"
#include "table/logical.h"

static TM_Result
delete_row(Relation relation, ItemPointer tid, CommandId command, Snapshot snapshot,
           Snapshot crosscheck, bool wait, TM_FailureData *failure, bool changing_partition)
{
    ClaimRequest request = {.relation = relation,
                            .tid = *tid,
                            .snapshot = snapshot,
                            .command = command,
                            .mode = LockTupleExclusive,
                            .wait_policy = wait ? LockWaitBlock : LockWaitSkip,
                            .purpose = XLTW_Delete};
    Tombstone tombstone = {.operation =
                               changing_partition ? OPERATION_MOVE_PARTITION : OPERATION_DELETE,
                           .command = command};
    ItemPointerData plain = tid_with_tag(tid, TAG_PLAIN);
    TupleBuffer buffer;
    HeapTupleData old;
    TM_Result result;
    Claim claim;

    write_begin(relation);
    claim_begin(&claim, &request);
    result = claim_acquire_to_write(&claim, crosscheck, failure);
    if (result != TM_Ok)
    {
        claim_end(&claim);
        return result;
    }
    CheckForSerializableConflictIn(relation, &plain, claim.page.block);
    old = claim_copy_tuple(&claim, &buffer);

    /* Locks of ours from outside this subtransaction must survive its rollback. */
    tombstone.header = (RowVersion){NO_LSN, GetCurrentTransactionId(), ROW_KEY_CHANGE};
    lockers_drop(&claim.lockers, tombstone.header.xid, LockTupleExclusive);
    tombstone.lockers = lockers_bytes(&claim.lockers);
    write_tombstone(relation, &claim.page, tid_slot(tid), &tombstone);
    claim_end(&claim);

    logical_delete(relation, &old);
    released_values_log(relation, &old, NULL);
    if (HeapTupleHasExternal(&old))
        heap_toast_delete(relation, &old, false);
    pgstat_count_heap_delete(relation);
    return TM_Ok;
}

void
delete_set_callbacks(TableAmRoutine *routine)
{
    routine->tuple_delete = delete_row;
}
