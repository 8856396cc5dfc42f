/* Reading one row by its TID. */
#include "access_method.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "storage/predicate.h"

#include "page/buffer.h"
#include "recovery/restart.h"
#include "row/visibility.h"

typedef struct IndexFetch
{
    IndexFetchTableData base;
    TablePage page; /* stays pinned, as the next TID is often on it too */
} IndexFetch;

static const char *
lock_row(TablePage *page, Relation relation, const ItemPointerData *tid)
{
    page_pin(page, relation, tid_block(tid), NULL);
    page_lock(page, BUFFER_LOCK_SHARE);
    return page_row(page->data, tid_slot(tid));
}

static bool
fetch_visible(Relation relation, const TablePage *page, const ItemPointerData *tid,
              Snapshot snapshot, TupleTableSlot *slot)
{
    bool serializable = IsolationIsSerializable();
    ItemPointerData plain = tid_with_tag(tid, TAG_PLAIN);
    VersionWalk walk;
    const char *row = visibility_find_on_page(&walk, page, tid_slot(tid), snapshot,
                                              serializable ? relation : NULL);

    if (row == NULL)
        return false;

    /* An ancient xid may have come round again as ours, which would waive the lock. */
    if (serializable)
        PredicateLockTID(relation, &plain, snapshot,
                         walk.version.lsn < settled_lsn() ? FrozenTransactionId : walk.version.xid);
    version_to_slot(&walk, row, relation, tid_with_tag(tid, visibility_tag(&walk, row, snapshot)),
                    slot);
    return true;
}

static IndexFetchTableData *
begin_index_fetch(Relation relation)
{
    IndexFetch *fetch = palloc0(sizeof(IndexFetch));

    restart_require();
    fetch->base.rel = relation;
    return &fetch->base;
}

static void
reset_index_fetch(IndexFetchTableData *base)
{
    page_unpin(&((IndexFetch *) base)->page);
}

static void
end_index_fetch(IndexFetchTableData *base)
{
    reset_index_fetch(base);
    pfree(base);
}

/* The xid may be ancient: gone from pg_xact, or come round again, which errs on the safe side. */
static bool
commit_is_flushed(TransactionId xid)
{
    TransactionId next_xid = ReadNextTransactionId();
    XLogRecPtr commit = InvalidXLogRecPtr;

    LWLockAcquire(XactTruncationLock, LW_SHARED);
    if (TransactionIdFollowsOrEquals(xid, TransamVariables->oldestClogXid) &&
        TransactionIdPrecedes(xid, next_xid))
        commit = TransactionIdGetCommitLSN(xid);
    LWLockRelease(XactTruncationLock);
    return !XLogNeedsFlush(commit);
}

/* The index will mark its entry without logging that, so no crash may bring the row back. */
static bool
is_dead_for_good(Relation relation, const TablePage *page, int slot)
{
    const char *row = page_row(page->data, slot);

    if (RecoveryInProgress() || (row && !visibility_is_dead(row, GlobalVisTestFor(relation))))
        return false;
    if (page->durability != DURABILITY_PERMANENT || page_slot_is_undone(page->data, slot))
        return true;
    return row ? commit_is_flushed(row_header(row).xid) : !XLogNeedsFlush(PageGetLSN(page->data));
}

static bool
fetch_for_index(IndexFetchTableData *base, ItemPointer tid, Snapshot snapshot, TupleTableSlot *slot,
                bool *call_again, bool *all_dead)
{
    TablePage *page = &((IndexFetch *) base)->page;
    bool found;

    lock_row(page, base->rel, tid);
    found = fetch_visible(base->rel, page, tid, snapshot, slot);
    *call_again = false;
    if (all_dead)
        *all_dead = !found && is_dead_for_good(base->rel, page, tid_slot(tid));
    page_unlock(page);
    return found;
}

static bool
fetch_row_version(Relation relation, ItemPointer tid, Snapshot snapshot, TupleTableSlot *slot)
{
    ItemPointerData wanted = *tid;
    TablePage page = {0};
    const char *row;
    bool found;

    restart_require();
    row = lock_row(&page, relation, &wanted);
    if (snapshot->snapshot_type == SNAPSHOT_ANY)
    {
        VersionWalk walk;

        found = row &&
                visibility_find_named(&walk, row, tid_tag(&wanted), visibility_active_snapshot());
        if (found)
            version_to_slot(&walk, row, relation, wanted, slot);
    }
    else
        found = fetch_visible(relation, &page, &wanted, snapshot, slot);
    page_release(&page);
    return found;
}

/* A transaction writes a row at most once in a command, so xmin and cmin name a version. */
static bool
satisfies_snapshot(Relation relation, TupleTableSlot *slot, Snapshot snapshot)
{
    HeapTupleHeader held = ExecFetchSlotHeapTuple(slot, false, NULL)->t_data;
    TablePage page = {0};
    const char *row = lock_row(&page, relation, &slot->tts_tid);
    VersionWalk walk;
    bool satisfies = row && visibility_find(&walk, row, snapshot, NULL) &&
                     walk.version.xid == HeapTupleHeaderGetRawXmin(held) &&
                     (version_fate(walk.version) != FATE_OWN ||
                      version_command(walk.version) == HeapTupleHeaderGetRawCommandId(held));

    page_release(&page);
    return satisfies;
}

/* Where the row has moved to, in the snapshot's view. */
static bool
find_move(const char *row, Snapshot snapshot, ItemPointer to)
{
    VersionWalk walk;

    version_walk_begin(&walk, row, false);
    if (!(walk.version.flags & ROW_DELETED) || walk.version.lsn < horizon_lsn() ||
        !version_visible(walk.version, snapshot) || version_walk_back(&walk) != WALK_STEPPED ||
        !ItemPointerIsValid(&walk.record.moved_to))
        return false;
    *to = walk.record.moved_to;
    return true;
}

static void
get_latest_tid(TableScanDesc scan, ItemPointer tid)
{
    ItemPointerData next = tid_with_tag(tid, TAG_PLAIN);
    TransactionId mover = InvalidTransactionId;
    TablePage page = {0};
    bool moved = true;

    *tid = next;
    while (moved && scan->rs_rd->rd_tableam->tuple_tid_valid(scan, &next))
    {
        const char *row = lock_row(&page, scan->rs_rd, &next);
        VersionWalk walk;

        /* The slot may have gone to another row since the move. */
        if (row && TransactionIdIsValid(mover) && !version_first_written_by(row, mover))
            row = NULL;
        if (row && visibility_find(&walk, row, scan->rs_snapshot, NULL))
            *tid = next;
        moved = row && find_move(row, scan->rs_snapshot, &next);
        if (moved)
            mover = row_header(row).xid;
        page_unlock(&page);
    }
    page_unpin(&page);
}

void
fetch_set_callbacks(TableAmRoutine *routine)
{
    routine->index_fetch_begin = begin_index_fetch;
    routine->index_fetch_reset = reset_index_fetch;
    routine->index_fetch_end = end_index_fetch;
    routine->index_fetch_tuple = fetch_for_index;
    routine->tuple_fetch_row_version = fetch_row_version;
    routine->tuple_satisfies_snapshot = satisfies_snapshot;
    routine->tuple_get_latest_tid = get_latest_tid;
}
