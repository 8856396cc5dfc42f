/* Scans whose blocks someone else picks: bitmap, TABLESAMPLE and ANALYZE. */
#include "row/page_scan.h"

#include "access/tsmapi.h"
#include "nodes/execnodes.h"
#include "nodes/tidbitmap.h"
#include "pgstat.h"
#include "storage/predicate.h"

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

/* Loads the listed slots of a block, or all of them if slots is NULL. False if none is visible. */
static bool
load_bitmap_block(TableScan *scan, const BlockRequest *request)
{
    /* Newer blocks hold nothing visible, but SERIALIZABLE must hear of their writers. */
    scan->row_count = 0;
    if (request->block >= scan->relation_blocks && !IsolationIsSerializable())
        return false;
    scan_load_block(scan, request);

    for (int i = 0; IsolationIsSerializable() && i < scan->row_count; i++)
    {
        ItemPointerData tid = tid_make(scan->block, scan->rows[i].slot & ~TAG_BITS);
        HeapTupleHeader tuple = (HeapTupleHeader) (scan->arena + scan->rows[i].offset);

        PredicateLockTID(scan->base.rs_rd, &tid, scan->base.rs_snapshot,
                         HeapTupleHeaderGetRawXmin(tuple));
    }
    return scan->row_count > 0;
}

#if PG_VERSION_NUM >= 180000

static bool
bitmap_next_row(TableScanDesc base, TupleTableSlot *slot, bool *recheck, uint64 *lossy_pages,
                uint64 *exact_pages)
{
    TableScan *scan = (TableScan *) base;

    while (!store_next_row(scan, slot))
    {
        OffsetNumber slots[TBM_MAX_TUPLES_PER_PAGE];
        TBMIterateResult result;
        BlockRequest request = {0};

        if (!tbm_iterate(&base->st.rs_tbmiterator, &result))
            return false;
        request.block = result.blockno;
        if (!result.lossy)
        {
            request.slots = slots;
            request.slot_count = tbm_extract_page_tuple(&result, slots, lengthof(slots));
        }
        load_bitmap_block(scan, &request);
        *recheck = result.recheck;
        (*(result.lossy ? lossy_pages : exact_pages))++;
    }
    pgstat_count_heap_fetch(base->rs_rd);
    return true;
}

#else

static bool
bitmap_next_block(TableScanDesc base, TBMIterateResult *result)
{
    BlockRequest request = {result->blockno, result->ntuples >= 0 ? result->offsets : NULL,
                            result->ntuples};

    return load_bitmap_block((TableScan *) base, &request);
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
    return (((const ScanRow *) left)->slot & ~TAG_BITS) -
           (((const ScanRow *) right)->slot & ~TAG_BITS);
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

static bool
analyze_next_block(TableScanDesc base, ANALYZE_BLOCK_PARAMETERS)
{
    TableScan *scan = (TableScan *) base;
    BlockRequest request = {.choose = choose_for_analyze, .argument = &scan->dead_rows};
    ErrorContextCallback advice = {error_context_stack, page_advise_on_damage, NULL};
    TablePage page = {0};

    error_context_stack = &advice;
    page.buffer = analyze_pin_block(base->rs_rd);
    error_context_stack = advice.previous;
    if (!BufferIsValid(page.buffer))
        return false;

    /* It may have come from disk just now. */
    page_set_checked(&page, false);
    request.block = BufferGetBlockNumber(page.buffer);
    scan_load_block(scan, &request);
    page_unpin(&page);
    return true;
}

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
