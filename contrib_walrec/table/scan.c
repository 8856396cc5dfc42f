/* Sequential and TID range scans, and the start and end of every kind of scan. */
#include "access_method.h"

#include "access/skey.h"
#include "access/syncscan.h"
#include "access/valid.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/predicate.h"

#include "recovery/restart.h"
#include "row/page_scan.h"
#include "table/load.h"

static void
start_scan(TableScan *scan, ScanKey keys, bool keep_first_block)
{
    Relation relation = scan->base.rs_rd;
    ParallelBlockTableScanDesc parallel = (ParallelBlockTableScanDesc) scan->base.rs_parallel;
    bool large;

    scan->relation_blocks = parallel ? parallel->phs_nblocks : RelationGetNumberOfBlocks(relation);
    if (scan->relation_blocks == 0)
        check_snapshot_age(scan->base.rs_snapshot, relation, NULL);
    large = !RelationUsesLocalBuffers(relation) && scan->relation_blocks > NBuffers / 4;
    if (large && (scan->base.rs_flags & SO_ALLOW_STRAT) && scan->strategy == NULL)
    {
        scan_end_stream(scan);
        scan->strategy = GetAccessStrategy(BAS_BULKREAD);
    }
    if (!large || !synchronize_seqscans || parallel)
        scan->base.rs_flags &= ~SO_ALLOW_SYNC;

    if (!keep_first_block && (scan->base.rs_flags & SO_ALLOW_SYNC))
        scan->first_block = ss_get_location(relation, scan->relation_blocks);
    scan_set_blocks(scan, scan->first_block, scan->relation_blocks);
    if (keys && scan->base.rs_nkeys > 0)
        memcpy(scan->base.rs_key, keys, sizeof(ScanKeyData) * scan->base.rs_nkeys);
    if (scan->base.rs_flags & SO_TYPE_SEQSCAN)
        pgstat_count_heap_scan(relation);
}

static TableScanDesc
begin_scan(Relation relation, Snapshot snapshot, int key_count, ScanKey keys,
           ParallelTableScanDesc parallel, uint32 flags)
{
    TableScan *scan;

    restart_require_to_read(relation);
    load_flush(relation);
    RelationIncrementReferenceCount(relation);
    scan = palloc(sizeof(TableScan));
    memset(scan, 0, offsetof(TableScan, rows));
    scan->base = (TableScanDescData){.rs_rd = relation,
                                     .rs_snapshot = snapshot,
                                     .rs_nkeys = key_count,
                                     .rs_flags = flags,
                                     .rs_parallel = parallel};
    if (key_count > 0)
        scan->base.rs_key = palloc(sizeof(ScanKeyData) * key_count);
    if (snapshot && snapshot->snapshot_type == SNAPSHOT_DIRTY)
        scan->dirty_reports = palloc(sizeof(DirtyReport) * PAGE_MAX_SLOTS);
    scan->tuple.t_tableOid = RelationGetRelid(relation);

    /* Nothing finer would catch a row that is inserted later. */
    if (flags & (SO_TYPE_SEQSCAN | SO_TYPE_SAMPLESCAN | SO_TYPE_TIDRANGESCAN))
        PredicateLockRelation(relation, snapshot);
    start_scan(scan, keys, false);
    return &scan->base;
}

static void
restart_scan(TableScanDesc base, ScanKey keys, bool set_options, bool allow_strategy,
             bool allow_sync, bool allow_page_mode)
{
    if (set_options)
        base->rs_flags = (base->rs_flags & ~(SO_ALLOW_STRAT | SO_ALLOW_SYNC)) |
                         (allow_strategy ? SO_ALLOW_STRAT : 0) | (allow_sync ? SO_ALLOW_SYNC : 0);

    /* A rewound cursor must give its rows in the same order. */
    start_scan((TableScan *) base, keys, true);
}

static void
end_scan(TableScanDesc base)
{
    TableScan *scan = (TableScan *) base;
    void *parts[] = {base->rs_key, scan->arena, scan->dirty_reports};

    scan_end_stream(scan);
    RelationDecrementReferenceCount(base->rs_rd);
    if (base->rs_flags & SO_TEMP_SNAPSHOT)
        UnregisterSnapshot(base->rs_snapshot);
    if (scan->strategy)
        FreeAccessStrategy(scan->strategy);
    for (int i = 0; i < lengthof(parts); i++)
        if (parts[i])
            pfree(parts[i]);
    pfree(scan);
}

/* After a page that had to be read, the next most likely has to be read too. */
static void
aim_at_next_page(TableScan *scan, ScanDirection direction)
{
    scan->next_page = scan->block_is_fresh ? NULL
                                           : page_likely_address(scan->base.rs_rd->rd_locator,
                                                                 scan->block + direction);
    scan->next_page_left = scan->next_page ? BLCKSZ : 0;
}

/* A little with each row, so that memory works while the executor does. */
static inline void
prefetch_next_page(TableScan *scan)
{
    if (scan->next_page_left == 0)
        return;
    __builtin_prefetch(scan->next_page);
    __builtin_prefetch(scan->next_page + CACHE_LINE);
    scan->next_page += 2 * CACHE_LINE;
    scan->next_page_left -= 2 * CACHE_LINE;
}

/* Returns the index of the row to start with, or -1 at the end. */
static pg_noinline int
load_next_block(TableScan *scan, ScanDirection direction)
{
    do
    {
        BlockRequest request = {scan_next_block(scan, direction)};

        if (request.block == InvalidBlockNumber)
        {
            scan->row_count = 0;
            return -1;
        }
        scan_load_block(scan, &request);
    } while (scan->row_count == 0);
    aim_at_next_page(scan, direction);
    return ScanDirectionIsBackward(direction) ? scan->row_count - 1 : 0;
}

static pg_noinline bool
passes_keys(TableScan *scan)
{
    return HeapKeyTest(&scan->tuple, RelationGetDescr(scan->base.rs_rd), scan->base.rs_nkeys,
                       scan->base.rs_key);
}

static bool
next_row(TableScanDesc base, ScanDirection direction, TupleTableSlot *slot)
{
    TableScan *scan = (TableScan *) base;

    do
    {
        int index = scan->row_index + (int) direction;

        if (unlikely((unsigned) index >= (unsigned) scan->row_count) &&
            (index = load_next_block(scan, direction)) < 0)
        {
            ExecClearTuple(slot);
            return false;
        }
        scan_store_row(scan, index, slot);
        scan->row_index = index;
        prefetch_next_page(scan);
    } while (unlikely(base->rs_nkeys > 0) && !passes_keys(scan));

    if (unlikely(scan->dirty_reports))
    {
        base->rs_snapshot->xmin = scan->dirty_reports[scan->row_index].xmin;
        base->rs_snapshot->xmax = scan->dirty_reports[scan->row_index].xmax;
    }
    pgstat_count_heap_getnext(base->rs_rd);
    return true;
}

static void
set_tid_range(TableScanDesc base, ItemPointer lowest, ItemPointer highest)
{
    TableScan *scan = (TableScan *) base;
    uint64 end = Min((uint64) tid_block(highest) + 1, scan->relation_blocks);
    BlockNumber first = tid_block(lowest);

    scan->lowest_tid = *lowest;
    scan->highest_tid = *highest;
    scan_set_blocks(scan, first, first < end ? end - first : 0);
}

static bool
next_row_in_tid_range(TableScanDesc base, ScanDirection direction, TupleTableSlot *slot)
{
    TableScan *scan = (TableScan *) base;
    ItemPointer tid = &scan->tuple.t_self;

    while (next_row(base, direction, slot))
        if (ItemPointerCompare(tid, &scan->lowest_tid) >= 0 &&
            ItemPointerCompare(tid, &scan->highest_tid) <= 0)
            return true;
    return false;
}

static bool
tid_is_valid(TableScanDesc base, ItemPointer tid)
{
    return tid->ip_posid != 0 && tid_block(tid) < ((TableScan *) base)->relation_blocks;
}

void
scan_set_callbacks(TableAmRoutine *routine)
{
    routine->scan_begin = begin_scan;
    routine->scan_end = end_scan;
    routine->scan_rescan = restart_scan;
    routine->scan_getnextslot = next_row;
    routine->scan_set_tidrange = set_tid_range;
    routine->scan_getnextslot_tidrange = next_row_in_tid_range;
    routine->tuple_tid_valid = tid_is_valid;
    routine->parallelscan_estimate = table_block_parallelscan_estimate;
    routine->parallelscan_initialize = table_block_parallelscan_initialize;
    routine->parallelscan_reinitialize = table_block_parallelscan_reinitialize;
}
