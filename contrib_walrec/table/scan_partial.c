/* Scans whose blocks someone else picks: bitmap, TABLESAMPLE and ANALYZE. */
#include "row/page_scan.h"

#include "access/tsmapi.h"
#include "access/xact.h"
#include "nodes/execnodes.h"
#include "nodes/tidbitmap.h"
#include "pgstat.h"

#include "access_method.h"
#include "txn/marks.h"

/* ANALYZE reads this many blocks at most for each unit of the statistics target. */
#define SAMPLE_ROWS_PER_TARGET 300

static bool
store_next_row(TableScan *scan, TupleTableSlot *slot)
{
    if (++scan->row_index >= scan->row_count)
    {
        ExecClearTuple(slot);
        return false;
    }
    scan_store_row(scan, scan->row_index, slot);
    return true;
}

/* Newer blocks hold nothing visible, but SERIALIZABLE must hear of their writers. */
static bool
bitmap_wants_block(const TableScan *scan, BlockNumber block)
{
    return block < scan->relation_blocks || IsolationIsSerializable();
}

/*
 * Loads a bitmap's block, and returns whether a stale entry may have put one of its rows there. The
 * executor must then test the rows against the index's conditions, which include its predicate.
 */
static bool
load_for_bitmap(TableScan *scan, BlockRequest *request)
{
    request->counts_marks = request->slots != NULL;
    scan_load_block(scan, request);
    return scan->marked_rows > 0 ||
           marks_cleared_since(scan->base.rs_rd->rd_locator, scan->base.rs_snapshot);
}

#if PG_VERSION_NUM >= 180000

static BlockNumber
choose_bitmap_block(ReadStream *stream, void *argument, void *per_buffer_data)
{
    TableScan *scan = argument;
    TBMIterateResult *result = per_buffer_data;

    while (tbm_iterate(&scan->base.st.rs_tbmiterator, result))
        if (bitmap_wants_block(scan, result->blockno))
            return result->blockno;
    return InvalidBlockNumber;
}

/* The caller keeps *recheck from one row to the next, so it is set once for each page. */
static bool
bitmap_next_row(TableScanDesc base, TupleTableSlot *slot, bool *recheck, uint64 *lossy_pages,
                uint64 *exact_pages)
{
    TableScan *scan = (TableScan *) base;

    while (!store_next_row(scan, slot))
    {
        OffsetNumber slots[TBM_MAX_TUPLES_PER_PAGE];
        BlockRequest request = {0};
        TBMIterateResult *result;

        if (scan->stream == NULL)
            scan_begin_stream(scan, READ_STREAM_DEFAULT, choose_bitmap_block, sizeof(*result));
        if (!page_pin_next(&scan->pinned, base->rs_rd, scan->stream, (void **) &result))
            return false;
        request.block = result->blockno;
        *recheck = result->recheck;
        if (result->lossy)
            (*lossy_pages)++;
        else
        {
            (*exact_pages)++;
            request.slots = slots;
            request.slot_count = tbm_extract_page_tuple(result, slots, lengthof(slots));
        }
        *recheck |= load_for_bitmap(scan, &request);
    }
    pgstat_count_heap_fetch(base->rs_rd);
    return true;
}

#else

/* Here the executor walks the bitmap, and prefetches. */
static bool
bitmap_next_block(TableScanDesc base, TBMIterateResult *result)
{
    TableScan *scan = (TableScan *) base;
    BlockRequest request = {result->blockno, result->ntuples >= 0 ? result->offsets : NULL,
                            result->ntuples};

    scan->row_count = 0;
    if (bitmap_wants_block(scan, request.block))
        result->recheck |= load_for_bitmap(scan, &request);
    return scan->row_count > 0;
}

static bool
bitmap_next_row(TableScanDesc base, TBMIterateResult *result, TupleTableSlot *slot)
{
    if (!store_next_row((TableScan *) base, slot))
        return false;
    pgstat_count_heap_fetch(base->rs_rd);
    return true;
}

#endif

static bool
sample_next_block(TableScanDesc base, SampleScanState *state)
{
    TableScan *scan = (TableScan *) base;
    BlockRequest request = {0};

    if (scan->relation_blocks == 0)
        return false;
    request.block = state->tsmroutine->NextSampleBlock
                        ? state->tsmroutine->NextSampleBlock(state, scan->relation_blocks)
                        : scan_next_block(scan, ForwardScanDirection);
    if (request.block == InvalidBlockNumber)
        return false;
    scan_load_block(scan, &request);
    return true;
}

static int
compare_slots(const void *left, const void *right)
{
    return ((const ScanRow *) left)->slot - ((const ScanRow *) right)->slot;
}

static bool
sample_next_row(TableScanDesc base, SampleScanState *state, TupleTableSlot *slot)
{
    TableScan *scan = (TableScan *) base;
    ScanRow wanted;

    while ((wanted.slot = state->tsmroutine->NextSampleTuple(
                state, scan->block, scan->slot_count)) != InvalidOffsetNumber)
    {
        const ScanRow *row =
            bsearch(&wanted, scan->rows, scan->row_count, sizeof(ScanRow), compare_slots);

        if (row)
        {
            scan_store_row(scan, (int) (row - scan->rows), slot);
            pgstat_count_heap_getnext(base->rs_rd);
            return true;
        }
    }
    ExecClearTuple(slot);
    return false;
}

/* Another transaction's pending work is left out: it reports its own counts when it ends. */
static bool
choose_for_analyze(VersionWalk *walk, const char *row, int slot, void *dead_rows)
{
    Fate fate;

    if (row && visibility_find(walk, row, SnapshotSelf, NULL))
        return true;
    if (row == NULL || !visibility_skip_aborted(walk, row, &fate) || fate != FATE_RUNNING)
        (*(int *) dead_rows)++;
    return false;
}

static void
load_for_analyze(TableScan *scan)
{
    int dead_rows = 0;
    BlockRequest request = {scan->pinned.block, .choose = choose_for_analyze,
                            .argument = &dead_rows, .counts_marks = true};

    scan_load_block(scan, &request);
    scan->sample.blocks++;
    scan->sample.dead_rows += dead_rows + scan->marked_rows;
    scan->sample.has_marks |= scan->marked_rows > 0;
}

#if PG_VERSION_NUM >= 170000

static bool
analyze_next_block(TableScanDesc base, ReadStream *stream)
{
    TableScan *scan = (TableScan *) base;

    if (!page_pin_next(&scan->pinned, base->rs_rd, stream, NULL))
        return false;
    load_for_analyze(scan);
    return true;
}

#else

static bool
analyze_next_block(TableScanDesc base, BlockNumber block, BufferAccessStrategy strategy)
{
    TableScan *scan = (TableScan *) base;

    page_pin(&scan->pinned, base->rs_rd, block, strategy);
    load_for_analyze(scan);
    return true;
}

#endif

/*
 * ANALYZE replaces the count of dead rows that brings autovacuum. A marked row may have any number
 * of stale entries, and the sample of a large table may miss a few such rows. So where there may be
 * marks, the count does not fall.
 */
static double
dead_rows_in_sample(const TableScan *scan)
{
    Relation relation = scan->base.rs_rd;
    bool is_large =
        scan->relation_blocks > (int64) SAMPLE_ROWS_PER_TARGET * default_statistics_target;
    const PgStat_StatTabEntry *stats = NULL;

    if (scan->sample.has_marks || (is_large && relation->rd_rel->relhasindex))
        stats = pgstat_fetch_stat_tabentry(RelationGetRelid(relation));
    if (stats == NULL)
        return scan->sample.dead_rows;
    return Max(scan->sample.dead_rows,
               (double) stats_dead_rows(stats) * scan->sample.blocks / scan->relation_blocks);
}

static bool
analyze_next_row(TableScanDesc base, TransactionId oldest_xmin, double *live_rows,
                 double *dead_rows, TupleTableSlot *slot)
{
    TableScan *scan = (TableScan *) base;

    if (!store_next_row(scan, slot))
    {
        *dead_rows = dead_rows_in_sample(scan);
        return false;
    }
    *live_rows += 1;
    return true;
}

void
scan_partial_set_callbacks(TableAmRoutine *routine)
{
#if PG_VERSION_NUM < 180000
    routine->scan_bitmap_next_block = bitmap_next_block;
#endif
    routine->scan_bitmap_next_tuple = bitmap_next_row;
    routine->scan_sample_next_block = sample_next_block;
    routine->scan_sample_next_tuple = sample_next_row;
    routine->scan_analyze_next_block = analyze_next_block;
    routine->scan_analyze_next_tuple = analyze_next_row;
}
