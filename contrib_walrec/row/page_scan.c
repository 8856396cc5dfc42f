#include "row/page_scan.h"

#include "access/syncscan.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "storage/predicate.h"
#include "utils/memutils.h"

#include "log/peek.h"
#include "row/statement.h"

/* Enough for any page as it stands; only older versions can need more. */
#define ARENA_SIZE                                                                                 \
    (BLCKSZ + PAGE_MAX_SLOTS * (BODY_TO_TUPLE_GROWTH - ROW_BODY_OFFSET + MAXIMUM_ALIGNOF))

#define RECORDS_AHEAD 4

void
scan_begin_stream(TableScan *scan, int flags, ReadStreamBlockNumberCB choose_block,
                  size_t per_buffer_data_size)
{
    MemoryContext outer = MemoryContextSwitchTo(GetMemoryChunkContext(scan));

    scan->stream = read_stream_begin_relation(flags | READ_STREAM_USE_BATCHING, scan->strategy,
                                              scan->base.rs_rd, MAIN_FORKNUM, choose_block, scan,
                                              per_buffer_data_size);
    MemoryContextSwitchTo(outer);
}

void
scan_end_stream(TableScan *scan)
{
    page_unpin(&scan->pinned);
    if (scan->stream)
        read_stream_end(scan->stream);
    scan->stream = NULL;
}

void
scan_set_blocks(TableScan *scan, BlockNumber first, BlockNumber count)
{
    if (scan->stream)
        read_stream_reset(scan->stream);
    scan->direction = NoMovementScanDirection;
    scan->first_block = first;
    scan->block_count = count;
    scan->started = false;
    scan->row_count = 0;
    scan->row_index = -1;
}

static BlockNumber
choose_next_block(ReadStream *stream, void *argument, void *unused)
{
    TableScan *scan = argument;
    Relation relation = scan->base.rs_rd;
    ParallelBlockTableScanDesc parallel = (ParallelBlockTableScanDesc) scan->base.rs_parallel;
    bool backward = ScanDirectionIsBackward(scan->direction);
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
scan_next_block(TableScan *scan, ScanDirection direction)
{
    if (unlikely(direction != scan->direction))
    {
        /* The stream has run ahead the other way, so it goes back to the loaded block. */
        if (!ScanDirectionIsNoMovement(scan->direction))
        {
            read_stream_reset(scan->stream);
            scan->position = ((uint64) scan->block + scan->relation_blocks - scan->first_block) %
                             scan->relation_blocks;
            scan->started = true;
        }
        else if (scan->stream == NULL)
            scan_begin_stream(scan, READ_STREAM_SEQUENTIAL, choose_next_block, 0);
        scan->direction = direction;
    }
    if (page_pin_next(&scan->pinned, scan->base.rs_rd, scan->stream, NULL))
        return scan->pinned.block;
    read_stream_reset(scan->stream);
    scan->direction = NoMovementScanDirection;
    return InvalidBlockNumber;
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
add_row(TableScan *scan, Size used, uint32 length, int slot)
{
    scan->rows[scan->row_count++] = (ScanRow){used, length, slot};
    return used + MAXALIGN(length);
}

/* The other kinds of scan have a predicate lock on the whole table before they read any of it. */
static inline bool
locks_rows(const TableScan *scan)
{
    return IsolationIsSerializable() && (scan->base.rs_flags & SO_TYPE_BITMAPSCAN);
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

    if (request->choose)
    {
        if (!request->choose(&walk, row, slot, request->argument))
            return used;
    }
    else
    {
        row = visibility_walk_on_page(&walk, scan->base.rs_rd, page, slot, snapshot);
        if (row == NULL)
            return used;
        if (locks_rows(scan))
            visibility_lock_predicate(scan->base.rs_rd, tid_make(scan->block, slot), walk.version,
                                      snapshot);
    }

    if (scan->dirty_reports)
        scan->dirty_reports[scan->row_count] = (DirtyReport){snapshot->xmin, snapshot->xmax};
    out = arena_reserve(scan, used, walk.body.size);
    return add_row(scan, used, version_to_tuple(&walk, row, tid_make(scan->block, slot), out),
                   slot);
}

/* Which rows a scan can take as they stand on the page, judging by their headers. */
typedef struct Sight
{
    Lsn horizon;
    Snapshot snapshot; /* NULL if only the horizon may decide */
    TransactionId xid; /* the last writer judged, as rows in a run often have the same */
    Lsn xid_below;
} Sight;

static inline bool
sees_header(Sight *sight, RowVersion header)
{
    if (likely(header.lsn < sight->horizon))
        return true;
    if (sight->snapshot == NULL)
        return false;
    if (header.flags & ROW_ANCIENT)
        return true;

    /* For a locked row an earlier "no" may only have meant that it was too soon to tell. */
    if (header.xid != sight->xid || (sight->xid_below == NO_LSN && (header.flags & ROW_INDIRECT)))
    {
        sight->xid = header.xid;
        sight->xid_below = version_visible_below(header, sight->snapshot);
    }
    return header.lsn < sight->xid_below;
}

/* Each row's place depends on its slot, so the processor would fetch them one at a time. */
static inline void
prefetch_rows(const char *page)
{
    for (int offset = BLCKSZ - CACHE_LINE; offset + CACHE_LINE > page_upper(page);
         offset -= CACHE_LINE)
        __builtin_prefetch(page + offset);
}

/*
 * Where one row needs the log the next ones often do, and their records may lie anywhere. Takes and
 * returns the last slot that has been seen to.
 */
static int
prefetch_records(const char *page, int slot, int done_to, Lsn horizon)
{
    int last = Min(slot + RECORDS_AHEAD, page_slot_count(page));

    for (int next = Max(slot, done_to) + 1; next <= last; next++)
    {
        const char *row = page_row(page, next);

        if (row && row_header(row).lsn >= horizon)
            peek_prefetch(row_header(row).lsn);
    }
    return last;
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
    TablePage *page = &scan->pinned;
    Size used = 0;
    Sight sight = {0};
    int prefetched_to = 0;
    int count;

    CHECK_FOR_INTERRUPTS();
    page_pin(page, scan->base.rs_rd, request->block, scan->strategy);
    scan->block_is_fresh = !page_is_checked(page);
    page_lock(page, BUFFER_LOCK_SHARE);
    check_snapshot_age(scan->base.rs_snapshot, scan->base.rs_rd, page->data);

    if (request->choose)
        sight.horizon = horizon_lsn();
    else if (by_mvcc && !locks_rows(scan))
        sight = (Sight){horizon_lsn(),
                        statement_reads_row_past(scan->base.rs_rd) ? NULL : scan->base.rs_snapshot};
    scan->block = request->block;
    scan->tuple.t_self = tid_make(scan->block, 0);
    scan->slot_count = page_slot_count(page->data);
    scan->row_count = 0;
    scan->row_index = -1;

    count = request->slots ? request->slot_count : scan->slot_count;
    if (request->slots == NULL)
    {
        if (!scan->block_is_fresh)
            prefetch_rows(page->data);
        used = load_settled_rows(scan, page->data, sight.horizon);
    }
    for (int i = scan->row_count; i < count; i++)
    {
        int number = request->slots ? request->slots[i] : i + 1;
        Slot slot = number <= scan->slot_count ? page_slot(page->data, number) : SLOT_UNUSED;
        const char *row = page->data + slot.offset;
        RowVersion header;

        if (slot.offset == 0)
        {
            if (request->choose && slot_is_dead(slot))
                request->choose(NULL, NULL, number, request->argument);
            continue;
        }
        header = row_header(row);
        if (!sees_header(&sight, header) || (request->choose && (header.flags & ROW_DELETED)))
        {
            if (request->slots == NULL)
                prefetched_to = prefetch_records(page->data, number, prefetched_to, sight.horizon);

            /* The page may be unlocked in there, and lose empty slots. */
            used = load_with_walk(scan, request, page, number, used);
            scan->slot_count = Min(scan->slot_count, page_slot_count(page->data));
        }
        else if (!(header.flags & ROW_DELETED))
        {
            Bytes body = row_body(row);

            used = add_row(scan, used,
                           body_to_tuple(body, header.xid, arena_reserve(scan, used, body.size)),
                           number);
        }
    }
    scan->marked_rows = request->counts_marks
                            ? page_marked_rows(page->data, request->slots, request->slot_count)
                            : 0;
    page_unlock(page);

    /* For its side effect: a doomed SERIALIZABLE transaction fails here. */
    if (by_mvcc && scan->row_count > 0)
        CheckForSerializableConflictOutNeeded(scan->base.rs_rd, scan->base.rs_snapshot);
}
