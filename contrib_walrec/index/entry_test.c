#include "index/entry_test.h"

#include "access/amapi.h"
#include "access/visibilitymap.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "utils/inval.h"
#include "utils/memutils.h"

#include "access_method.h"
#include "txn/marks.h"

#define WRAPPED_TABLE_SLOTS 256

/* A scan removes stale entries in batches, which grow as it goes. */
#define FIRST_BATCH 8
#define LARGEST_BATCH 256

/* It does not bother if fewer than one in this many tested entries are stale. */
#define WORTHWHILE_SHARE 4

/* The routines that an index access method had before they were wrapped. */
typedef struct Wrapped
{
    Oid method;
    amrescan_function rescan;
    amgettuple_function next_entry;
} Wrapped;

static List *wrapped_methods;

/* Tables whose indexes all have the wrapper. Any invalidation may bring an index fresh routines. */
static Oid wrapped_tables[WRAPPED_TABLE_SLOTS];
static uint64 invalidations;

static const Wrapped *
find_wrapped(Oid method)
{
    for (int i = 0; i < list_length(wrapped_methods); i++)
        if (((const Wrapped *) list_nth(wrapped_methods, i))->method == method)
            return list_nth(wrapped_methods, i);
    return NULL;
}

static inline EntryTest *
test_of(IndexScanDesc scan)
{
    return scan->xs_heapfetch && relation_is_walrec(scan->heapRelation)
               ? (EntryTest *) scan->xs_heapfetch
               : NULL;
}

static void
rescan_and_introduce(IndexScanDesc scan, ScanKey keys, int key_count, ScanKey orderings,
                     int ordering_count)
{
    EntryTest *test = test_of(scan);

    find_wrapped(scan->indexRelation->rd_rel->relam)
        ->rescan(scan, keys, key_count, orderings, ordering_count);
    if (test == NULL)
        return;
    test->scan = scan;
    if (index_kind(scan->indexRelation) != INDEX_MANY_ENTRIES)
        return;
    btree_keep_keys(scan);
    test->clearings = marks_clearings(scan->heapRelation->rd_locator);
    test->clearings_at_start = pg_atomic_read_u64(test->clearings);
}

static bool
row_is_marked_now(EntryTest *test, const ItemPointerData *tid)
{
    bool marked;

    if (VM_ALL_VISIBLE(test->base.rel, tid_block(tid), &test->map))
    {
        pg_read_barrier();
        return false;
    }
    page_pin(&test->page, test->base.rel, tid_block(tid), NULL);
    page_lock(&test->page, BUFFER_LOCK_SHARE);
    marked = row_is_marked(page_row(test->page.data, tid_slot(tid)));
    page_unlock(&test->page);
    return marked;
}

static bool
fetch_ahead(EntryTest *test)
{
    bool call_again = false;

    if (test->slot == NULL)
    {
        MemoryContext outer = MemoryContextSwitchTo(GetMemoryChunkContext(test));

        test->slot = table_slot_create(test->base.rel, NULL);
        MemoryContextSwitchTo(outer);
    }
    return table_index_fetch_tuple(&test->base, &test->scan->xs_heaptid, test->scan->xs_snapshot,
                                   test->slot, &call_again, NULL);
}

/*
 * An index-only scan believes any entry that points at an all-visible page. On a primary its pin on
 * the leaf keeps VACUUM from making the page so. Replay waits for no such pin, so on a standby an
 * entry that does not count must never reach the executor.
 */
static bool
next_entry_on_standby(IndexScanDesc scan, ScanDirection direction)
{
    amgettuple_function next_entry = find_wrapped(scan->indexRelation->rd_rel->relam)->next_entry;
    EntryTest *test = scan->xs_want_itup && scan->xactStartedInRecovery ? test_of(scan) : NULL;

    while (next_entry(scan, direction))
        if (test == NULL || !entry_needs_test(test, row_is_marked_now(test, &scan->xs_heaptid)) ||
            fetch_ahead(test))
            return true;
    return false;
}

static void
forget_wrapped_tables(Datum unused, Oid relation)
{
    memset(wrapped_tables, 0, sizeof(wrapped_tables));
    invalidations++;
}

static void
wrap_index(Relation index)
{
    IndexAmRoutine *routine = index->rd_indam;

    if (routine->amrescan == rescan_and_introduce || routine->amgettuple == NULL)
        return;
    if (find_wrapped(index->rd_rel->relam) == NULL)
    {
        MemoryContext outer = MemoryContextSwitchTo(TopMemoryContext);
        Wrapped *wrapped = palloc(sizeof(Wrapped));

        *wrapped = (Wrapped){index->rd_rel->relam, routine->amrescan, routine->amgettuple};
        wrapped_methods = lappend(wrapped_methods, wrapped);
        MemoryContextSwitchTo(outer);
    }
    routine->amrescan = rescan_and_introduce;
    if (index_kind(index) == INDEX_MANY_ENTRIES && TransactionStartedDuringRecovery())
        routine->amgettuple = next_entry_on_standby;
}

/*
 * The indexes are not locked, as the scan must not wait for another's REINDEX. The lock on the
 * table keeps them from being dropped. The scan's own index is open, and so keeps its routines.
 */
static void
wrap_indexes(Relation table)
{
    static bool registered;
    uint64 invalidations_before = invalidations;
    List *indexes;

    if (!registered)
        CacheRegisterRelcacheCallback(forget_wrapped_tables, (Datum) 0);
    registered = true;

    indexes = RelationGetIndexList(table);
    for (int i = 0; i < list_length(indexes); i++)
    {
        Relation index = RelationIdGetRelation(list_nth_oid(indexes, i));

        if (!RelationIsValid(index))
            continue;
        wrap_index(index);
        RelationClose(index);
    }
    list_free(indexes);
    if (invalidations == invalidations_before)
        wrapped_tables[RelationGetRelid(table) % WRAPPED_TABLE_SLOTS] = RelationGetRelid(table);
}

void
entry_test_reset(EntryTest *test)
{
    Oid table = RelationGetRelid(test->base.rel);

    if (!test->expects_scan && wrapped_tables[table % WRAPPED_TABLE_SLOTS] != table)
        wrap_indexes(test->base.rel);
    test->expects_scan = true;
    page_unpin(&test->page);
}

void
entry_test_end(EntryTest *test)
{
    page_unpin(&test->page);
    if (BufferIsValid(test->map))
        ReleaseBuffer(test->map);
    if (test->slot)
        ExecDropSingleTupleTableSlot(test->slot);
    if (test->sightings)
        pfree(test->sightings);
    if (test->memory)
        MemoryContextDelete(test->memory);
}

/* An entry is unlikely to be removable while some snapshot does not see the version that we do. */
static void
note_stale_entry(EntryTest *test, BlockNumber leaf, HeapTuple version)
{
    Relation table = test->base.rel;

    if (test->scan->xactStartedInRecovery || IsInParallelMode() ||
        !GlobalVisTestIsRemovableXid(GlobalVisTestFor(table),
                                     HeapTupleHeaderGetRawXmin(version->t_data)))
        return;
    if (test->sightings == NULL)
    {
        test->sightings =
            MemoryContextAlloc(GetMemoryChunkContext(test), sizeof(Sighting) * LARGEST_BATCH);
        test->sighting_limit = FIRST_BATCH;
    }
    test->sightings[test->sighting_count++] = (Sighting){leaf, test->scan->xs_heaptid};
    if (test->sighting_count < test->sighting_limit)
        return;
    if (test->tested <= (int64) test->sighting_count * WORTHWHILE_SHARE)
    {
        prune_sighted(table, test->scan->indexRelation, test->sightings, test->sighting_count);
        test->sighting_limit = Min(2 * test->sighting_limit, LARGEST_BATCH);
    }
    test->sighting_count = 0;
    test->tested = 0;
}

/*
 * Unique checks come with a TID and no scan. Their indexes have no stale entries, and they are
 * known by their snapshots.
 */
static void
require_unique_check(const EntryTest *test, Snapshot snapshot)
{
    if (test->expects_scan ||
        (snapshot->snapshot_type != SNAPSHOT_DIRTY && snapshot->snapshot_type != SNAPSHOT_SELF))
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("cannot tell which index entry led to a row of walrec table \"%s\"",
                       RelationGetRelationName(test->base.rel)),
                errdetail("The row's indexed columns were updated in place, and it was fetched "
                          "outside an ordinary index scan."),
                errhint("Turn walrec.indexed_in_place off, and VACUUM the table."));
}

bool
entry_counts(EntryTest *test, Snapshot snapshot, TupleTableSlot *slot)
{
    MemoryContext outer;
    HeapTuple version;
    IndexTuple entry;
    BlockNumber leaf;
    Relation index;
    bool counts;

    if (test->scan == NULL)
    {
        require_unique_check(test, snapshot);
        return true;
    }
    if (test->memory == NULL)
        test->memory = AllocSetContextCreate(GetMemoryChunkContext(test), "walrec entry test",
                                             ALLOCSET_DEFAULT_SIZES);
    outer = MemoryContextSwitchTo(test->memory);
    index = test->scan->indexRelation;
    version = ExecFetchSlotHeapTuple(slot, false, NULL);
    entry = btree_scan_entry(test->scan, &leaf);

    /* The planner only wants an estimate, and nothing keeps the TOAST values of what it sees. */
    counts = (snapshot->snapshot_type == SNAPSHOT_NON_VACUUMABLE && HeapTupleHasExternal(version) &&
              !key_is_inline(index, version)) ||
             key_matches_entry(index, key_of_row(test->base.rel, index, version), entry);
    test->tested++;
    if (!counts)
    {
        note_stale_entry(test, leaf, version);
        ExecClearTuple(slot);
    }
    MemoryContextSwitchTo(outer);
    MemoryContextReset(test->memory);
    return counts;
}
