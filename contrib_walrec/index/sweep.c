#include "index/sweep.h"

#include "access/visibilitymap.h"
#include "commands/vacuum.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "index/prune.h"
#include "page/change.h"
#include "test_point.h"
#include "txn/marks.h"

typedef struct MarkedRow
{
    Lsn lsn; /* in its header. Whatever adds an entry changes that for good, even if undone */
    ItemPointerData tid;
    bool clearable;    /* all snapshots see one version, and no index so far has other entries */
    uint8 finding;     /* EntryState: the best that the sweep of the current index has to say */
    uint32 entries;    /* in the current index */
    uint32 most_extra; /* the most entries beyond one that any index has kept */
} MarkedRow;

/* Where a block's rows are in the list. */
typedef struct BlockRows
{
    BlockNumber block;
    int first;
    int16 count;
    char status;
} BlockRows;

#define SH_PREFIX blocks
#define SH_ELEMENT_TYPE BlockRows
#define SH_KEY_TYPE BlockNumber
#define SH_KEY block
#define SH_HASH_KEY(table, key) murmurhash32(key)
#define SH_EQUAL(table, a, b) ((a) == (b))
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

struct Sweep
{
    Relation table;
    TransactionId oldest_xmin;
    BufferAccessStrategy strategy;
    int64 max_bytes;

    MarkedRow *rows; /* in TID order */
    int count;
    int capacity;
    int max_count;
    blocks_hash *blocks;

    IndexBulkDeleteCallback is_dead;
    void *is_dead_argument;
    SweepTotals totals;
};

Sweep *
sweep_begin(Relation table, TransactionId oldest_xmin, BufferAccessStrategy strategy,
            int64 max_bytes)
{
    Sweep *sweep = palloc(sizeof(Sweep));
    int64 max_count = Min(max_bytes, (int64) MaxAllocSize) / (int64) sizeof(MarkedRow);

    *sweep = (Sweep){table, oldest_xmin, strategy, max_bytes};
    sweep->capacity = PAGE_MAX_SLOTS;
    sweep->max_count = (int) Max(max_count, PAGE_MAX_SLOTS);
    sweep->rows = palloc(sizeof(MarkedRow) * sweep->capacity);
    sweep->blocks = blocks_create(CurrentMemoryContext, 16, NULL);
    return sweep;
}

SweepTotals
sweep_end(Sweep *sweep)
{
    SweepTotals totals = sweep->totals;

    blocks_destroy(sweep->blocks);
    pfree(sweep->rows);
    pfree(sweep);
    return totals;
}

void
sweep_collect(Sweep *sweep, const TablePage *page)
{
    int first = sweep->count;
    BlockRows *rows;
    bool found;

    if (sweep->capacity - sweep->count < PAGE_MAX_SLOTS)
    {
        Assert(!sweep_is_full(sweep));
        sweep->capacity = Min(2 * sweep->capacity, sweep->max_count);
        sweep->rows = repalloc(sweep->rows, sizeof(MarkedRow) * sweep->capacity);
    }
    for (int slot = 1; slot <= page_slot_count(page->data); slot++)
    {
        const char *row = page_row(page->data, slot);

        /* A deleted row loses all its entries when it is dead. */
        if (row && (row_header(row).flags & (ROW_MARKED | ROW_DELETED)) == ROW_MARKED)
            sweep->rows[sweep->count++] =
                (MarkedRow){row_header(row).lsn, tid_make(page->block, slot),
                            version_visible_to_all(row_version(row), sweep->oldest_xmin)};
    }
    if (sweep->count == first)
        return;
    rows = blocks_insert(sweep->blocks, page->block, &found);
    rows->first = first;
    rows->count = (int16) (sweep->count - first);
}

bool
sweep_is_empty(const Sweep *sweep)
{
    return sweep->count == 0;
}

bool
sweep_is_full(const Sweep *sweep)
{
    return sweep->max_count - sweep->count < PAGE_MAX_SLOTS;
}

static inline MarkedRow *
find_row(const Sweep *sweep, const ItemPointerData *tid)
{
    const BlockRows *block = blocks_lookup(sweep->blocks, tid_block(tid));
    MarkedRow *row;

    if (block == NULL)
        return NULL;
    row = &sweep->rows[block->first];
    for (int count = block->count; count > 1; count -= count / 2)
        row += row[count / 2].tid.ip_posid <= tid->ip_posid ? count / 2 : 0;
    return row->tid.ip_posid == tid->ip_posid ? row : NULL;
}

static bool
count_entry(ItemPointer tid, void *argument)
{
    const Sweep *sweep = argument;
    MarkedRow *row = find_row(sweep, tid);

    if (row)
        row->entries++;
    return row == NULL && sweep->is_dead && sweep->is_dead(tid, sweep->is_dead_argument);
}

/*
 * The B-tree shows us every entry that stays in it throughout, some perhaps twice. It also waits
 * for each index-only scan to leave its leaf, so none still holds an entry that went uncounted.
 */
static IndexBulkDeleteResult *
count_entries(Sweep *sweep, IndexVacuumInfo *info, IndexBulkDeleteResult *result)
{
    for (int i = 0; i < sweep->count; i++)
        sweep->rows[i].entries = 0;
    return index_bulk_delete(info, result, count_entry, sweep);
}

/* A row's only entry must be the right one, unless a predicate may leave the row out. */
static inline bool
may_have_stale_entries(const MarkedRow *row, bool partial)
{
    return row->entries > (partial ? 0 : 1);
}

static void
choose_suspects(const Sweep *sweep, Pruner *pruner, bool partial)
{
    for (int i = 0; i < pruner->leaf.count; i++)
    {
        const MarkedRow *row = find_row(sweep, &pruner->leaf.entries[i].tid);

        if (row && may_have_stale_entries(row, partial) && row->finding != ENTRY_UNDECIDED)
            pruner->states[i] = ENTRY_SUSPECT;
    }
}

/* Splits only move entries to the right, so following the links meets every one. */
static int64
remove_stale_entries(Sweep *sweep, Relation index)
{
    Pruner *pruner = prune_begin(sweep->table, index, sweep->oldest_xmin, sweep->max_bytes);
    int64 removed = 0;

    pruner->leaf_strategy = sweep->strategy;
    for (BlockNumber block = btree_first_leaf(index); block != InvalidBlockNumber;
         block = pruner->leaf.next)
    {
        vacuum_delay_point(false);
        prune_read_leaf(pruner, block);
        choose_suspects(sweep, pruner, index_is_partial(index));
        prune_judge(pruner);
        for (int i = 0; i < pruner->leaf.count; i++)
            if (pruner->states[i] == ENTRY_NEEDED || pruner->states[i] == ENTRY_UNDECIDED)
                find_row(sweep, &pruner->leaf.entries[i].tid)->finding = pruner->states[i];
        removed += prune_remove(pruner);
    }
    prune_end(pruner);
    return removed;
}

static IndexBulkDeleteResult *
sweep_btree(Sweep *sweep, IndexVacuumInfo *info, IndexBulkDeleteResult *result)
{
    bool partial = index_is_partial(info->index);
    bool any_suspect = false;
    int64 removed = 0;

    result = count_entries(sweep, info, result);
    for (int i = 0; i < sweep->count; i++)
    {
        sweep->rows[i].finding = ENTRY_IGNORED;
        any_suspect |= may_have_stale_entries(&sweep->rows[i], partial);
    }
    if (any_suspect)
        removed = remove_stale_entries(sweep, info->index);

    /* The second pass also frees the leaves that have become empty. */
    if (removed > 0)
        result = count_entries(sweep, info, result);
    sweep->totals.entries_removed += removed;

    for (int i = 0; i < sweep->count; i++)
    {
        MarkedRow *row = &sweep->rows[i];

        if (may_have_stale_entries(row, partial && row->finding != ENTRY_NEEDED))
        {
            row->clearable = false;
            row->most_extra = Max(row->most_extra, row->entries - 1);
        }
    }
    return result;
}

IndexBulkDeleteResult *
sweep_index(Sweep *sweep, IndexVacuumInfo *info, IndexBulkDeleteResult *result,
            IndexBulkDeleteCallback is_dead, void *argument)
{
    sweep->is_dead = is_dead;
    sweep->is_dead_argument = argument;
    if (sweep->count > 0 && index_kind(info->index) == INDEX_MANY_ENTRIES)
        return sweep_btree(sweep, info, result);
    return is_dead ? index_bulk_delete(info, result, is_dead, argument) : result;
}

ItemPointerData *
sweep_clearable_blocks(const Sweep *sweep, int *count)
{
    ItemPointerData *tids = palloc(sizeof(ItemPointerData) * sweep->blocks->members);

    *count = 0;
    for (int i = 0; i < sweep->count; i++)
        if (sweep->rows[i].clearable &&
            (*count == 0 || tid_block(&tids[*count - 1]) != tid_block(&sweep->rows[i].tid)))
            tids[(*count)++] = sweep->rows[i].tid;
    if (*count > 0)
        test_point(POINT_SWEEP_BEFORE_CLEARING);
    return tids;
}

void
sweep_clear_marks(Sweep *sweep, const TablePage *page)
{
    const BlockRows *block = blocks_lookup(sweep->blocks, page->block);
    bool any_cleared = false;
    Change change;

    change_begin(&change, page, RECORD_UNMARK);
    for (int i = 0; i < block->count; i++)
    {
        MarkedRow *marked = &sweep->rows[block->first + i];
        const char *row = page_row(page->data, tid_slot(&marked->tid));
        uint8 flags;

        marked->clearable &= row && row_header(row).lsn == marked->lsn;
        if (!marked->clearable)
            continue;
        flags = row_header(row).flags & ~ROW_MARKED;
        patch_write(&change.patch, (int) (row - page->data) + ROW_FLAGS_OFFSET, &flags, 1);

        /* A standby's snapshot that sees an older version needs the mark. */
        horizon_raise_cutoff(&change.record.cutoff_xid, row_version(row));
        any_cleared = true;
    }
    if (!any_cleared)
        return;
    marks_note_oldest_xmin(page->file, sweep->oldest_xmin);
    marks_announce_clearing(page->file);
    change_commit(&change);
}

void
sweep_end_round(Sweep *sweep)
{
    for (int i = 0; i < sweep->count; i++)
    {
        const MarkedRow *row = &sweep->rows[i];

        sweep->totals.marks_cleared += row->clearable;
        sweep->totals.marks_kept += !row->clearable;
        sweep->totals.entries_left += row->clearable ? 0 : Max(row->most_extra, 1);
    }
    sweep->count = 0;
    blocks_reset(sweep->blocks);
}

bool
table_has_marked_rows(Relation table)
{
    BufferAccessStrategy strategy = GetAccessStrategy(BAS_BULKREAD);
    BlockNumber blocks = RelationGetNumberOfBlocks(table);
    Buffer map = InvalidBuffer;
    TablePage page = {0};
    int marked = 0;

    for (BlockNumber block = 0; block < blocks && marked == 0; block++)
    {
        CHECK_FOR_INTERRUPTS();
        if (VM_ALL_VISIBLE(table, block, &map))
            continue;
        page_pin(&page, table, block, strategy);
        page_lock(&page, BUFFER_LOCK_SHARE);
        marked = page_marked_rows(page.data, NULL, 0);
        page_unlock(&page);
    }
    page_unpin(&page);
    if (BufferIsValid(map))
        ReleaseBuffer(map);
    FreeAccessStrategy(strategy);
    return marked > 0;
}
