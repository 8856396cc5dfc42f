/*
 * Scans. Each kind decides a whole page's visibility under one lock, copies the rows out as heap
 * tuples, and unlocks the page. It keeps the pin until the next page, which makes pinning cheap
 * for a write to one of those rows.
 */
#ifndef WALREC_ROW_PAGE_SCAN_H
#define WALREC_ROW_PAGE_SCAN_H

#include "page/buffer.h"
#include "row/visibility.h"

#include "access/tableam.h"

#define CACHE_LINE 64

typedef struct ScanRow
{
    uint32 offset; /* in the scan's arena */
    uint16 length;
    OffsetNumber slot;
} ScanRow;

/* What a dirty snapshot reported for a row, kept until the row is returned. */
typedef struct DirtyReport
{
    TransactionId xmin;
    TransactionId xmax;
} DirtyReport;

/* What ANALYZE has found so far. A marked row counts as a dead one too. */
typedef struct Sample
{
    BlockNumber blocks;
    double dead_rows;
    bool has_marks;
} Sample;

typedef struct TableScan
{
    TableScanDescData base;
    BufferAccessStrategy strategy;
    ParallelBlockTableScanWorkerData parallel;

    BlockNumber relation_blocks;
    BlockNumber first_block; /* the scan covers block_count blocks from here, wrapping round */
    BlockNumber block_count;
    BlockNumber position; /* how many of them lie before the one that the stream chose last */
    bool started;         /* false while position means nothing */
    ScanDirection
        direction; /* of the stream; no movement before the first block and after the last */
    ReadStream *stream;
    TablePage pinned;           /* loaded last, or about to be */
    ItemPointerData lowest_tid; /* of a TID range scan */
    ItemPointerData highest_tid;

    BlockNumber block;
    bool block_is_fresh; /* just read and checked, so in the processor's cache */
    int slot_count;
    int row_count;
    int row_index;         /* of the row returned last; -1 before the first */
    int marked_rows;       /* among the slots asked for, if the request wanted them counted */
    const char *next_page; /* the part of the following page that is yet to be prefetched */
    int next_page_left;
    char *arena;
    Size arena_size;
    HeapTupleData tuple;
    DirtyReport *dirty_reports;
    Sample sample;
    ScanRow rows[PAGE_MAX_SLOTS];
} TableScan;

/*
 * Stands in for the snapshot: leaves the walk at the version to copy. row is NULL if dead. A live
 * row below the horizon is copied without asking.
 */
typedef bool (*RowChooser)(VersionWalk *walk, const char *row, int slot, void *argument);

typedef struct BlockRequest
{
    BlockNumber block;
    const OffsetNumber *slots; /* NULL for all */
    int slot_count;
    RowChooser choose;
    void *argument;
    bool counts_marks;
} BlockRequest;

extern void scan_load_block(TableScan *scan, const BlockRequest *request);

/* Pins the next block for scan_load_block(). InvalidBlockNumber at the end. */
extern BlockNumber scan_next_block(TableScan *scan, ScanDirection direction);

/* Gives the scan a stream, which lives in the scan's memory context until scan_end_stream(). */
extern void scan_begin_stream(TableScan *scan, int flags, ReadStreamBlockNumberCB choose_block,
                              size_t per_buffer_data_size);
extern void scan_end_stream(TableScan *scan);

/* Starts the scan afresh, on these blocks. */
extern void scan_set_blocks(TableScan *scan, BlockNumber first, BlockNumber count);

/* For progress reports: up to and including the loaded block, by all parallel workers. */
extern BlockNumber scan_blocks_done(const TableScan *scan);

/* The slot points into the arena, until the next block is loaded. */
static inline void
scan_store_row(TableScan *scan, int index, TupleTableSlot *slot)
{
    ScanRow row = scan->rows[index];

    scan->tuple.t_data = (HeapTupleHeader) (scan->arena + row.offset);
    scan->tuple.t_len = row.length;
    scan->tuple.t_self.ip_posid = row.slot;
    ExecStoreHeapTuple(&scan->tuple, slot, false);
}

#endif
