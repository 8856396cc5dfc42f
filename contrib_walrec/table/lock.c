/* SELECT ... FOR UPDATE and its kin, and the lock behind a READ COMMITTED recheck. */
#include "access_method.h"

#include "row/claim.h"
#include "row/visibility.h"
#include "row/write.h"
#include "table/recheck.h"
#include "txn/shortcut.h"

static inline bool
is_after_target(const Claim *claim, RowVersion version)
{
    return version.lsn > claim->target.lsn && version.lsn >= horizon_lsn();
}

static void
store_target(const Claim *claim, TupleTableSlot *slot)
{
    const char *row = claim_row(claim);
    VersionWalk walk;

    version_walk_begin(&walk, row, true);
    while ((walk.version.flags & ROW_DELETED) || is_after_target(claim, walk.version))
    {
        const Shortcut *shortcut = shortcut_find(walk.version.lsn);

        if (shortcut && is_after_target(claim, shortcut->to))
            shortcut_take(shortcut, &walk);
        if (!version_walk_back_or_fail(&walk))
            break;
    }
    version_to_slot(&walk, row, claim->request.relation, claim->request.tid, slot);
}

static inline bool
is_move(const Successor *successor)
{
    return TransactionIdIsValid(successor->version.xid) && ItemPointerIsValid(&successor->moved_to);
}

static ClaimRequest
request_after_move(const ClaimRequest *request, const Successor *move)
{
    ClaimRequest next = *request;

    next.tid = move->moved_to;
    next.mover = move->version.xid;
    next.writer = InvalidTransactionId;
    return next;
}

/* A committed move has left nothing here to lock; a running one may yet be rolled back. */
static void
lock_unless_gone(Claim *claim)
{
    if (!is_move(&claim->newest) || claim->newest.fate != FATE_COMMITTED)
        claim_lock(claim);
}

/* KEY SHARE gets past a move that kept the key, and must then hold the row where it now is. */
static TM_Result
lock_moved_row(const ClaimRequest *origin, Successor move)
{
    TM_Result result = TM_Ok;

    while (result == TM_Ok && is_move(&move))
    {
        ClaimRequest request = request_after_move(origin, &move);
        Claim claim;

        request.past_update = true;
        claim_begin(&claim, &request);
        result = claim_acquire(&claim);
        if (result == TM_Ok)
            lock_unless_gone(&claim);
        move = claim.newest;
        claim_end(&claim);
    }

    /* The mover has aborted, or the later version is ours: either way the lock we have will do. */
    return result == TM_Invisible || result == TM_SelfModified ? TM_Ok : result;
}

/* Moves the claim on to the version that outdated it. False if that is a deletion. */
static bool
pass_to_newer(Claim *claim, Successor newer)
{
    ClaimRequest request;

    if (newer.operation == OPERATION_MOVE_PARTITION)
        ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
                errmsg("tuple to be locked was already moved to another partition due to "
                       "concurrent update"));
    if (newer.operation == OPERATION_UPDATE)
    {
        claim->target = newer.version;
        claim_leave_queue(claim);
        return true;
    }
    if (newer.operation == OPERATION_MOVE && !is_move(&newer))
        ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
                errmsg("could not serialize access due to concurrent update"),
                errdetail("The table was rewritten, and the row's next version is not known."),
                errhint("Retry the statement."));
    if (!is_move(&newer))
        return false;
    request = request_after_move(&claim->request, &newer);
    claim_end(claim);
    claim_begin(claim, &request);
    return true;
}

static TM_Result
lock_version(Claim *claim, TupleTableSlot *slot)
{
    TM_Result result = claim_acquire(claim);

    if (result == TM_Invisible && TransactionIdIsValid(claim->request.mover))
        return TM_Deleted;

    /* ON CONFLICT looks at the xmin of a row that it may not lock. */
    if (result == TM_Ok || (result == TM_Invisible && claim->named && claim_row(claim)))
        store_target(claim, slot);

    /* Afterwards, or storing the row would have to read our own lock's record back. */
    if (result == TM_Ok)
    {
        HeapTupleHeader stored = ExecFetchSlotHeapTuple(slot, false, NULL)->t_data;

        lock_unless_gone(claim);
        if (!TransactionIdIsValid(HeapTupleHeaderGetRawXmax(stored)))
            HeapTupleHeaderSetXmax(stored, GetCurrentTransactionId());
    }

    if (result == TM_Ok && is_move(&claim->newest))
    {
        page_unlock(&claim->page);
        claim_leave_queue(claim);
        result = lock_moved_row(&claim->request, claim->newest);
        page_lock(&claim->page, BUFFER_LOCK_EXCLUSIVE);
        claim->pass_to = claim->newest;
    }
    return result;
}

/* Past another's update, heap judges the last of our own later writes, not the first. */
static TM_Result
judge_last_own_write(Claim *claim)
{
    Successor last = claim->newest;
    TransactionId blocker;

    while (is_move(&last))
    {
        pass_to_newer(claim, last);
        claim_examine(claim, &blocker);
        if (!TransactionIdIsValid(claim->newest.version.xid))
            break;
        last = claim->newest;
    }
    if (last.operation != OPERATION_UPDATE && !is_move(&last) && !pass_to_newer(claim, last))
        return TM_Deleted;
    claim->failure.xmax = last.version.xid;
    claim->failure.cmax = last.command;
    return TM_SelfModified;
}

/*
 * Logical apply finds a row with a dirty scan, and locks it by that slot's TID under a later
 * snapshot. It means the version in the slot, which the snapshot may have left behind.
 */
static TransactionId
writer_of_found_row(const ItemPointerData *tid, const TupleTableSlot *slot)
{
    HeapTuple found = TTS_IS_HEAPTUPLE(slot) ? ((const HeapTupleTableSlot *) slot)->tuple : NULL;

    return found && tid == &slot->tts_tid ? HeapTupleHeaderGetRawXmin(found->t_data)
                                          : InvalidTransactionId;
}

static TM_Result
lock_row(Relation relation, ItemPointer tid, Snapshot snapshot, TupleTableSlot *slot,
         CommandId command, LockTupleMode mode, LockWaitPolicy wait_policy, uint8 flags,
         TM_FailureData *failure)
{
    ClaimRequest request = {.relation = relation,
                            .tid = *tid,
                            .snapshot = snapshot,
                            .command = command,
                            .mode = mode,
                            .wait_policy = wait_policy,
                            .purpose = XLTW_Lock,
                            .writer = writer_of_found_row(tid, slot)};
    TM_Result result;
    Claim claim;

    write_begin(relation);
    claim_begin(&claim, &request);
    while ((result = lock_version(&claim, slot)) == TM_Updated &&
           (flags & TUPLE_LOCK_FLAG_FIND_LAST_VERSION))
    {
        claim.request.wants_newest = true;
        if (!pass_to_newer(&claim, claim.pass_to))
        {
            result = TM_Deleted;
            break;
        }
    }
    if (result == TM_SelfModified && claim.request.wants_newest)
        result = judge_last_own_write(&claim);
    claim_end(&claim);
    *failure = claim.failure;
    failure->traversed = claim.request.wants_newest;
    if (result != TM_Ok)
        return result;

    /* The row stays locked, as it does when the recheck turns it down. */
    if (failure->traversed && !TransactionIdIsValid(claim.request.mover) &&
        recheck_turns_down(relation, slot))
        return TM_Deleted;

    /* Any lock but that of a SELECT is followed by a write, which must find this version. */
    *tid = tid_with_tag(&claim.request.tid,
                        flags & TUPLE_LOCK_FLAG_LOCK_UPDATE_IN_PROGRESS ? TAG_PLAIN : TAG_LATEST);
    failure->ctid = *tid;
    return TM_Ok;
}

void
lock_set_callbacks(TableAmRoutine *routine)
{
    routine->tuple_lock = lock_row;
}
