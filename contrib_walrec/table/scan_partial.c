/* Scans whose blocks someone else picks: bitmap, TABLESAMPLE and ANALYZE. */
#include "row/page_scan.h"

#include "access/tsmapi.h"
#include "access/xact.h"
#include "nodes/execnodes.h"
#include "nodes/tidbitmap.h"
#include "pgstat.h"

#include "access_method.h"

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
        scan_load_block(scan, &request);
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
        scan_load_block(scan, &request);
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
    BlockRequest request = {scan->pinned.block, .choose = choose_for_analyze,
                            .argument = &scan->dead_rows};

    scan_load_block(scan, &request);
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

static bool
analyze_next_row(TableScanDesc base, TransactionId oldest_xmin, double *live_rows,
                 double *dead_rows, TupleTableSlot *slot)
{
    TableScan *scan = (TableScan *) base;

    *dead_rows += scan->dead_rows;
    scan->dead_rows = 0;
    if (!store_next_row(scan, slot))
        return false;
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
