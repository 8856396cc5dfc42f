#include "row/claim.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "storage/procarray.h"

#include "row/visibility.h"
#include "txn/compensate.h"
#include "txn/current.h"
#include "txn/gate.h"
#include "txn/shortcut.h"

/* The versions between the claimed one and the row's newest, as far as they matter. */
typedef struct History
{
    Successor direct;         /* the one that replaced the claimed version */
    TransactionId blocker;    /* to wait for, if one conflicts and is neither committed nor ours */
    TransactionId old_locker; /* a conflicting locker of the claimed version itself, if replaced */
} History;

/* Heavyweight modes that conflict with each other as the row lock modes do. */
static const LOCKMODE queue_modes[] = {[LockTupleKeyShare] = AccessShareLock,
                                       [LockTupleShare] = RowShareLock,
                                       [LockTupleNoKeyExclusive] = ExclusiveLock,
                                       [LockTupleExclusive] = AccessExclusiveLock};

static inline bool
exists(const Successor *successor)
{
    return TransactionIdIsValid(successor->version.xid);
}

/* Whether the claim gets past updates that keep the key. */
static inline bool
passes_updates(const Claim *claim)
{
    return claim->request.mode == LockTupleKeyShare && !claim->request.wants_newest;
}

void
claim_begin(Claim *claim, const ClaimRequest *request)
{
    /* Field by field, since clearing it all costs as much as claiming most rows. */
    claim->request = *request;
    claim->page.buffer = InvalidBuffer;
    claim->queued = NoLock;
    claim->named = claim->past_update = false;
    claim->target = (RowVersion){0};
    claim->newest = claim->pass_to = (Successor){0};
    claim->lockers.count = 0;
    if (request->snapshot == NULL || request->snapshot->snapshot_type != SNAPSHOT_MVCC)
        claim->request.snapshot = request->snapshot ? visibility_active_snapshot() : NULL;
    page_pin(&claim->page, request->relation, tid_block(&request->tid), NULL);
    page_lock(&claim->page, BUFFER_LOCK_EXCLUSIVE);
}

static bool
is_target(const Claim *claim, RowVersion version, bool by_snapshot)
{
    const ClaimRequest *request = &claim->request;
    Fate fate;

    if (version.flags & ROW_DELETED)
        return false;
    if (version.lsn < horizon_lsn())
        return true;
    if (claim->named)
        return version.lsn <= claim->target.lsn;
    if (TransactionIdIsValid(request->mover))
        return (version.flags & ROW_FIRST) != 0;
    if (TransactionIdIsValid(request->writer))
        return version.xid == request->writer;
    if (by_snapshot)
        return version_visible(version, request->snapshot);
    fate = version_fate(version);
    return fate == FATE_COMMITTED ||
           (fate == FATE_OWN &&
            (tid_tag(&request->tid) == TAG_CONFLICT || (version.flags & ROW_FIRST) ||
             version_command(version) < request->command));
}

static void
note_successor(Claim *claim, History *history, const VersionWalk *walk)
{
    Successor successor = {walk->successor, version_fate(walk->successor), walk->record.operation,
                           walk->record.cid, walk->record.moved_to};
    bool conflicts = !passes_updates(claim) || (successor.version.flags & ROW_KEY_CHANGE);

    if (!exists(&claim->newest))
        claim->newest = successor;
    history->direct = successor;
    if (successor.fate == FATE_OWN)
        return;
    if (successor.fate == FATE_ABORTED || (conflicts && successor.fate == FATE_RUNNING))
        history->blocker = lockers_oldest_in_the_way(walk->record.lockers, claim->request.mode,
                                                     successor.version.xid);
    else if (conflicts && !exists(&claim->pass_to))
        claim->pass_to = successor;
}

/*
 * Whether the rest of a shortcut, after its first step, holds neither the target nor anything that
 * note_successor() would keep. Its last version is noted at the next step.
 */
static bool
can_skip(const Claim *claim, const Shortcut *shortcut, bool by_snapshot)
{
    Fate fate;

    if (TransactionIdIsValid(claim->request.writer) || is_target(claim, shortcut->to, by_snapshot))
        return false;
    if (exists(&claim->pass_to))
        return true;
    if (passes_updates(claim))
        return !shortcut->key_changes;
    fate = version_fate(shortcut->to);
    return fate == FATE_RUNNING || fate == FATE_OWN;
}

/* TM_Ok, having set the target; TM_Invisible if there is none; TM_Deleted if it is long gone. */
static TM_Result
walk_to_target(Claim *claim, History *history, bool by_snapshot)
{
    VersionWalk walk;

    *history = (History){0};
    claim->newest.version.xid = InvalidTransactionId;
    claim->pass_to.version.xid = InvalidTransactionId;
    version_walk_begin(&walk, claim_row(claim), false);
    while (!is_target(claim, walk.version, by_snapshot))
    {
        const Shortcut *shortcut = shortcut_find(walk.version.lsn);

        if (walk.version.lsn < horizon_lsn() && (walk.version.flags & ROW_DELETED))
            return TM_Deleted;
        if (!version_walk_back_or_fail(&walk))
            return TM_Invisible;
        note_successor(claim, history, &walk);
        if (shortcut && can_skip(claim, shortcut, by_snapshot))
            shortcut_take(shortcut, &walk);
    }
    if (!claim->named && TransactionIdIsValid(claim->request.mover) &&
        (walk.version.flags & ROW_FIRST) && walk.version.xid != claim->request.mover)
        return TM_Invisible;

    /* To KEY SHARE of this very version, an update made under FOR UPDATE is a change of key. */
    if (exists(&history->direct) && passes_updates(claim) && !claim->request.past_update &&
        lockers_exclude_key_share(walk.record.lockers))
    {
        walk.successor.flags |= ROW_KEY_CHANGE;
        note_successor(claim, history, &walk);
    }

    /* At READ COMMITTED the caller goes on to the newest version, and meets those lockers there. */
    if (exists(&history->direct) && IsolationUsesXactSnapshot())
        history->old_locker = lockers_oldest_in_the_way(walk.record.lockers, claim->request.mode,
                                                        InvalidTransactionId);
    claim->named = true;
    claim->target = walk.version;
    return TM_Ok;
}

static TM_Result
fail_at(Claim *claim, const Successor *successor, TM_Result result)
{
    TM_FailureData *failure = &claim->failure;

    failure->xmax = successor->version.xid;
    failure->cmax = result == TM_SelfModified ? successor->command : InvalidCommandId;
    if (successor->operation == OPERATION_MOVE_PARTITION)
        ItemPointerSetMovedPartitions(&failure->ctid);
    else if (ItemPointerIsValid(&successor->moved_to))
        failure->ctid = successor->moved_to;
    else if (successor->operation == OPERATION_UPDATE)
        failure->ctid = tid_with_tag(&claim->request.tid, TAG_LATEST);
    return result;
}

static TM_Result
judge_history(Claim *claim, const History *history, TransactionId *blocker)
{
    const Successor *direct = &history->direct;

    if (!exists(direct))
        return TM_Ok;
    if (direct->fate == FATE_OWN)
        return direct->command >= claim->request.command ? fail_at(claim, direct, TM_SelfModified)
                                                         : TM_Invisible;

    /* Heap waits for such a locker even though the claim is bound to fail afterwards. */
    if (exists(&claim->pass_to) && TransactionIdIsValid(history->old_locker))
    {
        *blocker = history->old_locker;
        return TM_BeingModified;
    }
    if (exists(&claim->pass_to))
    {
        const Successor *cause = passes_updates(claim) ? &claim->pass_to : direct;

        return fail_at(claim, cause,
                       cause->operation == OPERATION_DELETE ? TM_Deleted : TM_Updated);
    }
    *blocker = history->blocker;
    return TransactionIdIsValid(*blocker) ? TM_BeingModified : TM_Ok;
}

/* The usual row is older than every snapshot, so nobody has written or locked it in the way. */
static inline bool
claim_if_settled(Claim *claim)
{
    const char *row = claim_row(claim);
    RowVersion header;

    if (row == NULL || TransactionIdIsValid(claim->request.mover))
        return false;
    header = row_header(row);
    if (header.lsn >= horizon_lsn() || (header.flags & ROW_DELETED))
        return false;
    claim->named = true;
    claim->past_update = claim->request.past_update;
    claim->target = header;
    claim->newest.version.xid = claim->pass_to.version.xid = InvalidTransactionId;
    claim->lockers.count = 0;
    return true;
}

TM_Result
claim_examine(Claim *claim, TransactionId *blocker)
{
    const ClaimRequest *request = &claim->request;
    bool by_snapshot = tid_tag(&request->tid) == TAG_PLAIN && request->snapshot != NULL;
    History history;
    TM_Result result;

    claim->failure = (TM_FailureData){.ctid = request->tid, .cmax = InvalidCommandId};
    if (claim_if_settled(claim))
        return TM_Ok;
    compensate_row(&claim->page, tid_slot(&request->tid));
    if (claim_row(claim) == NULL)
        return TM_Invisible;

    result = walk_to_target(claim, &history, by_snapshot);
    if (result == TM_Invisible && by_snapshot)
        result = walk_to_target(claim, &history, false);
    if (result != TM_Ok)
        return result;
    if (!TransactionIdIsValid(request->mover) && claim->target.lsn >= settled_lsn() &&
        TransactionIdIsCurrentTransactionId(claim->target.xid) &&
        version_command(claim->target) >= request->command)
        return TM_Invisible;

    claim->past_update =
        request->past_update || (passes_updates(claim) && exists(&history.direct) &&
                                 !(history.direct.version.flags & ROW_KEY_CHANGE));
    lockers_read(claim_row(claim), &claim->lockers);
    result = judge_history(claim, &history, blocker);
    if (result != TM_Ok || claim->lockers.count == 0)
        return result;
    *blocker = lockers_oldest_in_the_way(lockers_bytes(&claim->lockers), request->mode,
                                         InvalidTransactionId);
    return TransactionIdIsValid(*blocker) ? TM_BeingModified : TM_Ok;
}

HeapTupleData
claim_copy_tuple(const Claim *claim, TupleBuffer *buffer)
{
    const char *row = claim_row(claim);

    return (HeapTupleData){.t_len =
                               body_to_tuple(row_body(row), row_header(row).xid, &buffer->header),
                           .t_self = tid_with_tag(&claim->request.tid, TAG_PLAIN),
                           .t_tableOid = RelationGetRelid(claim->request.relation),
                           .t_data = &buffer->header};
}

/* The strongest lock that this transaction has taken on the row, or -1. */
static int
claim_own_lock(const Claim *claim)
{
    int strongest = -1;

    for (int i = 0; i < claim->lockers.count; i++)
    {
        Locker locker = locker_at(claim->lockers.bytes, i);

        if (TransactionIdIsCurrentTransactionId(locker.xid))
            strongest = Max(strongest, (int) locker.mode);
    }
    return strongest;
}

/* Called with the page unlocked. False if the wait policy says to skip the row. */
static bool
wait_for(Claim *claim, TransactionId blocker, bool holds_row)
{
    const ClaimRequest *request = &claim->request;
    ItemPointerData tid = tid_with_tag(&request->tid, TAG_PLAIN);

    if (request->wait_policy != LockWaitBlock && !claim->past_update)
    {
        if (ConditionalXactLockTableWait(blocker, request->wait_policy == LockWaitError &&
                                                      log_lock_failures))
            return true;
        if (request->wait_policy == LockWaitError)
            ereport(ERROR, errcode(ERRCODE_LOCK_NOT_AVAILABLE),
                    errmsg("could not obtain lock on row in relation \"%s\"",
                           RelationGetRelationName(request->relation)));
        return false;
    }

    /* A holder does not queue: those ahead of it may be waiting for it. */
    if (claim->queued == NoLock && !holds_row && !claim->past_update)
    {
        LockTuple(request->relation, &tid, queue_modes[request->mode]);
        claim->queued = queue_modes[request->mode];
    }
    XactLockTableWait(blocker, request->relation, &tid, request->purpose);
    gate_pass(GATE_CHANGES);
    return true;
}

TM_Result
claim_acquire(Claim *claim)
{
    TransactionId blocker;
    TM_Result result;

    while ((result = claim_examine(claim, &blocker)) == TM_BeingModified)
    {
        bool holds_row =
            claim_own_lock(claim) >= 0 || version_fate(row_version(claim_row(claim))) == FATE_OWN;
        bool waited;

        page_unlock(&claim->page);
        CHECK_FOR_INTERRUPTS();
        waited = wait_for(claim, blocker, holds_row);
        page_lock(&claim->page, BUFFER_LOCK_EXCLUSIVE);
        if (!waited)
            return TM_WouldBlock;
    }
    return result;
}

TM_Result
claim_acquire_to_write(Claim *claim, Snapshot crosscheck, TM_FailureData *failure)
{
    TM_Result result = claim_acquire(claim);

    if (result == TM_Invisible)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("attempted to %s invisible tuple",
                       claim->request.purpose == XLTW_Delete ? "delete" : "update"));
    if (result == TM_Ok && crosscheck != InvalidSnapshot &&
        !version_visible(claim->target, crosscheck))
        result = TM_Updated;

    /* A success leaves it alone: the executor still needs "traversed" from its earlier lock. */
    if (result != TM_Ok)
        *failure = claim->failure;
    return result;
}

void
claim_lock(Claim *claim)
{
    const ClaimRequest *request = &claim->request;
    const char *row = claim_row(claim);
    Locker locker = {GetCurrentTransactionId(), request->mode};
    RowVersion version;
    Change change;

    if (claim_own_lock(claim) >= (int) request->mode)
        return;
    version = row_version(row);

    /* Our own write keeps out all that KEY SHARE would, and lasts as long as the lock. */
    if (request->mode == LockTupleKeyShare && version_fate(version) == FATE_OWN)
        return;
    lockers_drop(&claim->lockers, locker.xid, locker.mode);
    lockers_add(&claim->lockers, locker);

    current_begin_change(&change, &claim->page, RECORD_LOCK, request->command);
    change.record.slot = tid_slot(&request->tid);
    change.record.before = version;
    change.record.lockers = lockers_bytes(&claim->lockers);
    change_stamp_row(&change, (int) (row - claim->page.data), version.xid,
                     version_flags_under_lock(version));
    current_commit_change(&change);
}

void
claim_leave_queue(Claim *claim)
{
    ItemPointerData tid = tid_with_tag(&claim->request.tid, TAG_PLAIN);

    if (claim->queued != NoLock)
        UnlockTuple(claim->request.relation, &tid, claim->queued);
    claim->queued = NoLock;
}

void
claim_end(Claim *claim)
{
    page_release(&claim->page);
    claim_leave_queue(claim);
}
