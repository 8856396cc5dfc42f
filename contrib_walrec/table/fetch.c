/* Reading one row by its TID. */
#include "access_method.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "commands/trigger.h"

#include "index/entry_test.h"
#include "page/buffer.h"
#include "recovery/restart.h"
#include "row/statement.h"
#include "row/dead.h"
#include "row/visibility.h"

/* Marks the NEW of a trigger event whose version we have since replaced in place. */
#define SUPERSEDED HEAP_HOT_UPDATED

typedef struct IndexFetch
{
    EntryTest entries; /* starts with what the server knows of a fetch */
    TablePage page;    /* stays pinned, as the next TID is often on it too */
} IndexFetch;

static const char *
lock_row(TablePage *page, Relation relation, const ItemPointerData *tid)
{
    page_pin(page, relation, tid_block(tid), NULL);
    page_lock(page, BUFFER_LOCK_SHARE);
    return page_row(page->data, tid_slot(tid));
}

/*
 * Whether this may be ON CONFLICT finding a version other than its snapshot's. An exclusion check
 * must know its own row by the TID, but that row is either new or checked outside any plan.
 */
static bool
may_be_conflict(RowVersion version, Snapshot snapshot)
{
    return snapshot->snapshot_type == SNAPSHOT_DIRTY && !(version.flags & ROW_FIRST) &&
           statement_running() != NULL;
}

/* The TID may be a user's, so nothing in it is a tag. */
static bool
fetch_visible(Relation relation, const TablePage *page, const ItemPointerData *tid,
              Snapshot snapshot, TupleTableSlot *slot)
{
    VersionWalk walk;
    const char *row;

    check_snapshot_age(snapshot, relation, page->data);
    row = visibility_find_on_page(&walk, relation, page, tid->ip_posid, snapshot);
    if (row == NULL)
        return false;
    if (IsolationIsSerializable())
        visibility_lock_predicate(relation, *tid, walk.version, snapshot);
    version_to_slot(&walk, row, relation, *tid, slot);
    if (may_be_conflict(walk.version, snapshot))
        slot->tts_tid = tid_with_tag(&slot->tts_tid, TAG_CONFLICT);
    return true;
}

static IndexFetchTableData *
begin_index_fetch(Relation relation)
{
    IndexFetch *fetch = palloc0(sizeof(IndexFetch));

    restart_require_to_read(relation);
    fetch->entries.base.rel = relation;
    return &fetch->entries.base;
}

static void
reset_index_fetch(IndexFetchTableData *base)
{
    IndexFetch *fetch = (IndexFetch *) base;

    page_unpin(&fetch->page);
    entry_test_reset(&fetch->entries);
}

static void
end_index_fetch(IndexFetchTableData *base)
{
    IndexFetch *fetch = (IndexFetch *) base;

    page_unpin(&fetch->page);
    entry_test_end(&fetch->entries);
    pfree(fetch);
}

static bool
fetch_for_index(IndexFetchTableData *base, ItemPointer tid, Snapshot snapshot, TupleTableSlot *slot,
                bool *call_again, bool *all_dead)
{
    TablePage *page = &((IndexFetch *) base)->page;
    EntryTest *entries = &((IndexFetch *) base)->entries;
    bool marked = row_is_marked(lock_row(page, base->rel, tid));
    bool found = fetch_visible(base->rel, page, tid, snapshot, slot);

    *call_again = false;
    if (all_dead)
        *all_dead = !found && dead_for_good(base->rel, page, tid_slot(tid),
                                            btree_scan_position(entries->scan));
    page_unlock(page);
    dead_flush_if_worthwhile();
    if (all_dead && *all_dead)
        *all_dead = entry_accepts_hint(entries);
    return found && (!entry_needs_test(entries, marked) || entry_counts(entries, snapshot, slot));
}

/*
 * Whether an event's NEW is older than this, the row's newest version. Only an update in place has
 * a tagged OLD, and any other event's NEW is a first version. A wrong "no" costs one more check.
 */
static bool
is_superseded(RowVersion newest, TidTag old_tag)
{
    return !(newest.flags & ROW_FIRST) && version_fate(newest) == FATE_OWN &&
           old_tag != tid_event_tag(version_command(newest));
}

/* Fetches the version that the executor means by a TID, whether or not it is still live. */
static bool
fetch_named(Relation relation, const char *row, ItemPointerData tid, TupleTableSlot *slot)
{
    static TidTag previous_tag; /* an event's NEW is fetched straight after its OLD */
    const QueryDesc *query = statement_running();
    TidTag tag = tid_tag(&tid);
    TidTag old_tag = previous_tag;
    VersionWalk walk;

    previous_tag = TAG_PLAIN;
    if (!visibility_find_named(&walk, row, tag, query ? query->estate->es_snapshot : NULL))
        return false;
    version_to_slot(&walk, row, relation, tid, slot);
    if (relation->trigdesc == NULL)
        return true;

    /* The server is about to queue this slot's TID as the OLD of the write just made. */
    if (tag == TAG_PRIOR && relation->trigdesc->trig_update_after_row)
        slot->tts_tid = tid_with_tag(&tid, tid_event_tag(version_command(walk.successor)));
    else if (tag == TAG_PLAIN && query == NULL && is_superseded(walk.version, old_tag))
        ExecFetchSlotHeapTuple(slot, false, NULL)->t_data->t_infomask2 |= SUPERSEDED;
    previous_tag = tag;
    return true;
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
        found = row && fetch_named(relation, row, wanted, slot);
    else
        found = fetch_visible(relation, &page, &wanted, snapshot, slot);
    page_release(&page);
    return found;
}

/*
 * A transaction writes a row at most once in a command, so xmin and cmin name a version. A scan
 * may have left cmin at zero.
 */
static bool
satisfies_snapshot(Relation relation, TupleTableSlot *slot, Snapshot snapshot)
{
    HeapTupleHeader held = ExecFetchSlotHeapTuple(slot, false, NULL)->t_data;
    TablePage page = {0};
    const char *row = lock_row(&page, relation, &slot->tts_tid);
    VersionWalk walk;
    bool satisfies =
        row && !(held->t_infomask2 & SUPERSEDED) && visibility_find(&walk, row, snapshot, NULL) &&
        walk.version.xid == HeapTupleHeaderGetRawXmin(held) &&
        (version_fate(walk.version) != FATE_OWN || HeapTupleHeaderGetRawCommandId(held) == 0 ||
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
    ItemPointerData next = *tid;
    TransactionId mover = InvalidTransactionId;
    TablePage page = {0};
    bool moved = true;

    while (moved && tid_tag(&next) == TAG_PLAIN &&
           scan->rs_rd->rd_tableam->tuple_tid_valid(scan, &next))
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
