#include "table/scan.h"

#include "access/skey.h"
#include "access/syncscan.h"
#include "access/valid.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/predicate.h"
#include "utils/memutils.h"

#include "recovery/restart.h"
#include "table/callbacks.h"

#define CACHE_LINE 64

/* Enough for any page as it stands; only older versions can need more. */
#define ARENA_SIZE                                                                                 \
    (BLCKSZ + PAGE_MAX_SLOTS * (BODY_TO_TUPLE_GROWTH - ROW_BODY_OFFSET + MAXIMUM_ALIGNOF))

static void
start_scan(TableScan *scan, ScanKey keys, bool keep_first_block)
{
    Relation relation = scan->base.rs_rd;
    ParallelBlockTableScanDesc parallel = (ParallelBlockTableScanDesc) scan->base.rs_parallel;
    bool large;

    scan->relation_blocks = parallel ? parallel->phs_nblocks : RelationGetNumberOfBlocks(relation);
    large = !RelationUsesLocalBuffers(relation) && scan->relation_blocks > NBuffers / 4;
    if (large && (scan->base.rs_flags & SO_ALLOW_STRAT) && scan->strategy == NULL)
        scan->strategy = GetAccessStrategy(BAS_BULKREAD);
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

void
scan_set_blocks(TableScan *scan, BlockNumber first, BlockNumber count)
{
    scan->first_block = first;
    scan->block_count = count;
    scan->started = false;
    scan->row_count = 0;
    scan->row_index = -1;
}

static TableScanDesc
begin_scan(Relation relation, Snapshot snapshot, int key_count, ScanKey keys,
           ParallelTableScanDesc parallel, uint32 flags)
{
    TableScan *scan;

    restart_require();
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

BlockNumber
scan_next_block(TableScan *scan, ScanDirection direction)
{
    Relation relation = scan->base.rs_rd;
    ParallelBlockTableScanDesc parallel = (ParallelBlockTableScanDesc) scan->base.rs_parallel;
    bool backward = ScanDirectionIsBackward(direction);
    BlockNumber block;

    if (parallel)
    {
        if (!scan->started)
            table_block_parallelscan_startblock_init(relation, &scan->parallel, parallel);
        block = table_block_parallelscan_nextpage(relation, &scan->parallel, parallel);
        scan->started = block != InvalidBlockNumber;
        return block;
    }

    /* Off either end the position wraps to a value out of range, and the scan starts afresh. */
    if (scan->started)
        scan->position += backward ? -1 : 1;
    else
        scan->position = backward ? scan->block_count - 1 : 0;
    scan->started = scan->position < scan->block_count;
    if (!scan->started)
        block = scan->first_block;
    else
        block = ((uint64) scan->first_block + scan->position) % scan->relation_blocks;
    if (!backward && (scan->base.rs_flags & SO_ALLOW_SYNC))
        ss_report_location(relation, block);
    return scan->started ? block : InvalidBlockNumber;
}

BlockNumber
scan_blocks_done(const TableScan *scan)
{
    ParallelBlockTableScanDesc parallel = (ParallelBlockTableScanDesc) scan->base.rs_parallel;
    BlockNumber first = parallel ? parallel->phs_startblock : scan->first_block;

    return (scan->block >= first ? 0 : scan->relation_blocks) + scan->block - first + 1;
}

static inline HeapTupleHeader
arena_reserve(TableScan *scan, Size used, int body_size)
{
    if (unlikely(used + body_size + BODY_TO_TUPLE_GROWTH > scan->arena_size))
    {
        scan->arena_size = 2 * scan->arena_size + ARENA_SIZE;
        scan->arena = scan->arena
                          ? repalloc(scan->arena, scan->arena_size)
                          : MemoryContextAlloc(GetMemoryChunkContext(scan), scan->arena_size);
    }
    return (HeapTupleHeader) (scan->arena + used);
}

static inline Size
add_row(TableScan *scan, Size used, uint32 length, int tagged_slot)
{
    scan->rows[scan->row_count++] = (ScanRow){used, length, tagged_slot};
    return used + MAXALIGN(length);
}

/* For a row that is not simply visible to all. Returns how much of the arena is then used. */
static pg_noinline Size
load_with_walk(TableScan *scan, const BlockRequest *request, const TablePage *page, int slot,
               Size used)
{
    const char *row = page_row(page->data, slot);
    Snapshot snapshot = scan->base.rs_snapshot;
    VersionWalk walk;
    HeapTupleHeader out;
    TidTag tag = TAG_PLAIN;

    if (request->choose)
    {
        if (!request->choose(&walk, row, slot, request->argument))
            return used;
    }
    else
    {
        row = visibility_find_on_page(&walk, page, slot, snapshot,
                                      IsolationIsSerializable() ? scan->base.rs_rd : NULL);
        if (row == NULL)
            return used;
        tag = visibility_tag(&walk, row, snapshot);
    }

    if (scan->dirty_reports)
        scan->dirty_reports[scan->row_count] = (DirtyReport){snapshot->xmin, snapshot->xmax};
    out = arena_reserve(scan, used, walk.body.size);
    return add_row(scan, used, version_to_tuple(&walk, row, tid_make(scan->block, slot), out),
                   slot | (int) tag);
}

/* Each row's place depends on its slot, so the processor would fetch them one at a time. */
static inline void
prefetch_rows(const char *page)
{
    for (int offset = BLCKSZ - CACHE_LINE; offset + CACHE_LINE > page_upper(page);
         offset -= CACHE_LINE)
        __builtin_prefetch(page + offset);
}

/* The common case, kept in registers: the page's first rows, as long as all snapshots see them. */
static pg_noinline Size
load_settled_rows(TableScan *scan, const char *page, Lsn horizon)
{
    char *arena = (char *) arena_reserve(scan, 0, ROW_MAX_SIZE);
    int slot_count = scan->slot_count;
    Size room = scan->arena_size - BODY_TO_TUPLE_GROWTH;
    Size used = 0;
    int count;

    for (count = 0; count < slot_count; count++)
    {
        Slot slot = page_slot(page, count + 1);
        RowVersion header = row_header(page + slot.offset);
        Bytes body = row_body(page + slot.offset);
        uint32 length;

        if (slot.offset == 0 || header.lsn >= horizon || (header.flags & ROW_DELETED) ||
            used + body.size > room)
            break;
        length = body_to_tuple(body, header.xid, (HeapTupleHeader) (arena + used));
        scan->rows[count] = (ScanRow){used, length, count + 1};
        used += MAXALIGN(length);
    }
    scan->row_count = count;
    return used;
}

void
scan_load_block(TableScan *scan, const BlockRequest *request)
{
    bool by_mvcc = !request->choose && scan->base.rs_snapshot->snapshot_type == SNAPSHOT_MVCC;
    TablePage page = {0};
    Size used = 0;
    Lsn horizon;
    int count;

    CHECK_FOR_INTERRUPTS();
    page_pin(&page, scan->base.rs_rd, request->block, scan->strategy);
    page_lock(&page, BUFFER_LOCK_SHARE);
    horizon = by_mvcc || request->choose ? horizon_lsn() : NO_LSN;
    scan->block = request->block;
    scan->tuple.t_self = tid_make(scan->block, 0);
    scan->slot_count = page_slot_count(page.data);
    scan->row_count = 0;
    scan->row_index = -1;

    count = request->slots ? request->slot_count : scan->slot_count;
    if (request->slots == NULL)
    {
        prefetch_rows(page.data);
        used = load_settled_rows(scan, page.data, horizon);
    }
    for (int i = scan->row_count; i < count; i++)
    {
        int number = request->slots ? request->slots[i] : i + 1;
        Slot slot = number <= scan->slot_count ? page_slot(page.data, number) : SLOT_UNUSED;
        const char *row = page.data + slot.offset;
        RowVersion header;

        if (slot.offset == 0)
        {
            if (request->choose && slot_is_dead(slot))
                request->choose(NULL, NULL, number, request->argument);
            continue;
        }
        header = row_header(row);
        if (header.lsn >= horizon || (request->choose && (header.flags & ROW_DELETED)))
        {
            /* The page may be unlocked in there, and lose empty slots. */
            used = load_with_walk(scan, request, &page, number, used);
            scan->slot_count = Min(scan->slot_count, page_slot_count(page.data));
        }
        else if (!(header.flags & ROW_DELETED))
        {
            Bytes body = row_body(row);

            used = add_row(scan, used,
                           body_to_tuple(body, header.xid, arena_reserve(scan, used, body.size)),
                           number);
        }
    }
    page_release(&page);

    /* For its side effect: a doomed SERIALIZABLE transaction fails here. */
    if (by_mvcc && scan->row_count > 0)
        CheckForSerializableConflictOutNeeded(scan->base.rs_rd, scan->base.rs_snapshot);
}

static inline void
store_row(TableScan *scan, ScanRow row, TupleTableSlot *slot)
{

    scan->tuple.t_data = (HeapTupleHeader) (scan->arena + row.offset);
    scan->tuple.t_len = row.length;
    scan->tuple.t_self.ip_posid = row.slot & ~TAG_BITS;
    ExecStoreHeapTuple(&scan->tuple, slot, false);
    slot->tts_tid.ip_posid = row.slot;
}

void
scan_store_row(TableScan *scan, int index, TupleTableSlot *slot)
{
    store_row(scan, scan->rows[index], slot);
}

static void
aim_at_next_page(TableScan *scan, ScanDirection direction)
{
    scan->next_page = page_likely_address(scan->base.rs_rd->rd_node, scan->block + direction);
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
    bool passes;

    HeapKeyTest(&scan->tuple, RelationGetDescr(scan->base.rs_rd), scan->base.rs_nkeys,
                scan->base.rs_key, passes);
    return passes;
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
        store_row(scan, scan->rows[index], slot);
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

    base->rs_mintid = *lowest;
    base->rs_maxtid = *highest;
    scan_set_blocks(scan, first, first < end ? end - first : 0);
}

static bool
next_row_in_tid_range(TableScanDesc base, ScanDirection direction, TupleTableSlot *slot)
{
    ItemPointer tid = &((TableScan *) base)->tuple.t_self;

    while (next_row(base, direction, slot))
        if (ItemPointerCompare(tid, &base->rs_mintid) >= 0 &&
            ItemPointerCompare(tid, &base->rs_maxtid) <= 0)
            return true;
    return false;
}

static bool
tid_is_valid(TableScanDesc base, ItemPointer tid)
{
    return tid_slot(tid) != 0 && tid_block(tid) < ((TableScan *) base)->relation_blocks;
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
