/* Feeding rows to an index that is being built or validated. */
#include "access_method.h"

#include "access/genam.h"
#include "catalog/index.h"
#include "commands/progress.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/procarray.h"
#include "utils/tuplesort.h"

#include "index/build_past.h"
#include "row/page_scan.h"

/* Computes a row's index columns. */
typedef struct IndexFeed
{
    IndexInfo *info;
    EState *state;
    ExprState *predicate;
    TupleTableSlot *slot;
    Datum values[INDEX_MAX_KEYS];
    bool nulls[INDEX_MAX_KEYS];
} IndexFeed;

typedef struct BuildChoice
{
    TransactionId oldest_xmin;
    BuildPast *past;
    bool deleted[PAGE_MAX_SLOTS + 1];
} BuildChoice;

static void
feed_begin(IndexFeed *feed, Relation table, IndexInfo *info)
{
    feed->info = info;
    feed->state = CreateExecutorState();
    feed->predicate = ExecPrepareQual(info->ii_Predicate, feed->state);
    feed->slot = table_slot_create(table, NULL);
    GetPerTupleExprContext(feed->state)->ecxt_scantuple = feed->slot;
}

/* False if the index's predicate leaves the row out. */
static bool
feed_row(IndexFeed *feed, TableScan *scan, int index)
{
    ExprContext *context = GetPerTupleExprContext(feed->state);

    CHECK_FOR_INTERRUPTS();
    ResetExprContext(context);
    scan_store_row(scan, index, feed->slot);
    if (feed->predicate && !ExecQual(feed->predicate, context))
        return false;
    FormIndexDatum(feed->info, feed->slot, feed->state, feed->values, feed->nulls);
    return true;
}

static void
feed_end(IndexFeed *feed)
{
    ExecDropSingleTupleTableSlot(feed->slot);
    FreeExecutorState(feed->state);

    /* These lived in the executor state. */
    feed->info->ii_ExpressionsState = NIL;
    feed->info->ii_PredicateState = NULL;
}

/* Chooses the newest version that is not a loser's, and notes the rows that have older ones. */
static bool
choose_for_build(VersionWalk *walk, const char *row, int slot, void *argument)
{
    BuildChoice *choice = argument;
    Fate fate;

    if (row == NULL || !visibility_skip_aborted(walk, row, &fate))
        return false;
    choice->deleted[slot] = (walk->version.flags & ROW_DELETED) != 0;
    if (choice->deleted[slot])
    {
        if (version_visible_to_all(walk->version, choice->oldest_xmin))
            return false;
        version_walk_back(walk);
    }

    if (!(walk->version.flags & ROW_FIRST) &&
        !version_visible_to_all(walk->version, choice->oldest_xmin))
        build_past_note(choice->past, slot);
    return true;
}

static double
build_index(Relation table, Relation index, IndexInfo *info, bool allow_sync, bool any_visible,
            bool progress, BlockNumber first_block, BlockNumber block_count,
            IndexBuildCallback callback, void *callback_state, TableScanDesc base)
{
    Build build = {table,       index,    info,          GetOldestNonRemovableTransactionId(table),
                   any_visible, callback, callback_state};
    BuildChoice choice = {build.oldest_xmin, build_past_begin(&build)};
    BlockRequest request = {.argument = &choice};
    Snapshot own_snapshot = NULL;
    TableScan *scan;
    IndexFeed feed;
    double live_rows = 0;

    if (base == NULL && info->ii_Concurrent)
        own_snapshot = RegisterSnapshot(GetTransactionSnapshot());
    if (base == NULL)
        base = table_beginscan_strat(table, own_snapshot ? own_snapshot : SnapshotAny, 0, NULL,
                                     true, allow_sync);
    scan = (TableScan *) base;
    if (base->rs_snapshot == SnapshotAny)
        request.choose = choose_for_build;
    if (!allow_sync)
        scan_set_blocks(
            scan, first_block,
            Min(block_count, scan->relation_blocks - Min(first_block, scan->relation_blocks)));
    if (progress)
        pgstat_progress_update_param(PROGRESS_SCAN_BLOCKS_TOTAL, scan->block_count);

    feed_begin(&feed, table, info);
    while ((request.block = scan_next_block(scan, ForwardScanDirection)) != InvalidBlockNumber)
    {
        memset(choice.deleted, 0, sizeof(choice.deleted));
        scan_load_block(scan, &request);
        for (int i = 0; i < scan->row_count; i++)
        {
            bool alive = !choice.deleted[scan->rows[i].slot];

            live_rows += alive;
            if (feed_row(&feed, scan, i))
                callback(index, &scan->tuple.t_self, feed.values, feed.nulls, alive,
                         callback_state);
        }
        build_past_finish_block(choice.past, scan->block);
        if (progress)
            pgstat_progress_update_param(PROGRESS_SCAN_BLOCKS_DONE, scan_blocks_done(scan));
    }
    if (progress)
        pgstat_progress_update_param(PROGRESS_SCAN_BLOCKS_DONE, scan->block_count);

    feed_end(&feed);
    build_past_end(choice.past);
    table_endscan(base);
    if (own_snapshot)
        UnregisterSnapshot(own_snapshot);
    return live_rows;
}

/* The index's TIDs come sorted; past the last one, the answer is above every TID. */
static int64
next_indexed_tid(ValidateIndexState *state)
{
    Datum value;
    bool null;

    return tuplesort_getdatum(state->tuplesort, true, false, &value, &null, NULL)
               ? DatumGetInt64(value)
               : PG_INT64_MAX;
}

static void
add_missing_entries(Relation table, Relation index, IndexInfo *info, Snapshot snapshot,
                    ValidateIndexState *state)
{
    TableScan *scan = (TableScan *) table_beginscan_strat(table, snapshot, 0, NULL, true, false);
    BlockRequest request = {0};
    int64 indexed = -1;
    IndexFeed feed;

    pgstat_progress_update_param(PROGRESS_SCAN_BLOCKS_TOTAL, scan->block_count);
    feed_begin(&feed, table, info);
    while ((request.block = scan_next_block(scan, ForwardScanDirection)) != InvalidBlockNumber)
    {
        scan_load_block(scan, &request);
        for (int i = 0; i < scan->row_count; i++)
        {
            ItemPointerData tid = tid_make(scan->block, scan->rows[i].slot);

            state->htups += 1;
            while (indexed < itemptr_encode(&tid))
                indexed = next_indexed_tid(state);
            if (indexed == itemptr_encode(&tid) || !feed_row(&feed, scan, i))
                continue;
            index_insert(index, feed.values, feed.nulls, &tid, table,
                         info->ii_Unique ? UNIQUE_CHECK_YES : UNIQUE_CHECK_NO, false, info);
            state->tups_inserted += 1;
        }
        pgstat_progress_update_param(PROGRESS_SCAN_BLOCKS_DONE, scan_blocks_done(scan));
    }
    feed_end(&feed);
    table_endscan(&scan->base);
}

void
index_build_set_callbacks(TableAmRoutine *routine)
{
    routine->index_build_range_scan = build_index;
    routine->index_validate_scan = add_missing_entries;
}
