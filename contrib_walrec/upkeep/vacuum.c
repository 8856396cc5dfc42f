/*
 * VACUUM. It frees deleted and moved rows, removes their index entries and the stale entries of
 * marked rows, and marks pages all-visible. It freezes nothing.
 */
#include "access_method.h"

#include "access/genam.h"
#include "access/multixact.h"
#include "access/visibilitymap.h"
#include "commands/progress.h"
#include "commands/vacuum.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/autovacuum.h"
#include "storage/freespace.h"
#include "storage/procarray.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "index/sweep.h"
#include "page/change.h"
#include "page/space.h"
#include "recovery/discard.h"
#include "recovery/restart.h"
#include "row/room.h"
#include "row/visibility.h"
#include "txn/compensate.h"
#include "upkeep/storage.h"
#include "upkeep/vacuum_blocks.h"

#define SMALL_TABLE_BLOCKS 32

typedef struct Vacuum
{
    Relation relation;
    const VacuumParams *options;
    BufferAccessStrategy strategy;
    TransactionId oldest_xmin;
    BlockNumber blocks;

    Relation *indexes;
    IndexBulkDeleteResult **index_results;
    int index_count;
    int index_passes;

    ItemPointerData *dead_tids; /* in order; their slots wait for the index entries to go */
    int dead_count;
    int dead_capacity;
    Sweep *sweep; /* the marked rows */
    SweepTotals swept;

    BlockNumber scanned_blocks;
    double live_rows;
    double removed_rows;
    double remaining_dead;
} Vacuum;

typedef struct PageCensus
{
    int live;
    int not_yet_dead;
    bool all_visible;
    TransactionId cutoff_xid;
} PageCensus;

static PageCensus
take_census(const Vacuum *vacuum, const char *page)
{
    PageCensus census = {.all_visible = true};

    for (int slot = 1; slot <= page_slot_count(page); slot++)
    {
        const char *row = page_row(page, slot);
        RowVersion version;
        bool ended;

        if (row == NULL)
        {
            census.all_visible &= slot_is_unused(page_slot(page, slot));
            continue;
        }
        version = row_version(row);
        ended = version_fate(version) == FATE_COMMITTED;
        if ((version.flags & ROW_DELETED) && ended)
            census.not_yet_dead++;
        else if (ended || !(version.flags & ROW_FIRST))
            census.live++;
        census.all_visible &= !(version.flags & (ROW_DELETED | ROW_MARKED)) &&
                              version_visible_to_all(version, vacuum->oldest_xmin);
        if (census.all_visible)
            horizon_raise_cutoff(&census.cutoff_xid, version);
    }
    return census;
}

/* Marks the page all-visible if it is, records its free space and lets it go. */
static PageCensus
finish_page(const Vacuum *vacuum, TablePage *page, bool known_in_map)
{
    PageCensus census = take_census(vacuum, page->data);
    int free = page_is_new(page->data) ? ROW_MAX_SIZE : room_for_new_row(page->data);

    if (census.all_visible && !page_is_new(page->data) &&
        !(known_in_map && page_is_all_visible(page->data)))
    {
        Change change;

        change_begin(&change, page, RECORD_ALL_VISIBLE);
        change.record.cutoff_xid = census.cutoff_xid;
        change_map(&change, vacuum->relation, MAP_SET);
        change_commit(&change);
    }
    page_release(page);
    RecordPageWithFreeSpace(vacuum->relation, page->block, free);
    return census;
}

static void
free_slots(const TablePage *page, const ItemPointerData *tids, int count)
{
    PGAlignedBlock copy;

    memcpy(copy.data, page->data, BLCKSZ);
    for (int i = 0; i < count; i++)
        space_set_slot(copy.data, tid_slot(&tids[i]), SLOT_UNUSED);
    space_drop_unused_slots(copy.data);
    room_rewrite_page(page, copy.data, RECORD_PURGE, InvalidTransactionId);
}

static void
scan_block(Vacuum *vacuum, TablePage *page, bool known_in_map)
{
    ItemPointerData *dead = vacuum->dead_tids + vacuum->dead_count;
    PageCensus census;
    int dead_here = 0;

    for (int slot = 1; slot <= page_slot_count(page->data); slot++)
        compensate_row(page, slot);
    vacuum->removed_rows += room_purge(vacuum->relation, page, GlobalVisTestFor(vacuum->relation));
    for (int slot = 1; slot <= page_slot_count(page->data); slot++)
        if (slot_is_dead(page_slot(page->data, slot)))
            dead[dead_here++] = tid_make(page->block, slot);

    if (vacuum->index_count == 0 && dead_here > 0)
        free_slots(page, dead, dead_here);
    else if (vacuum->options->index_cleanup == VACOPTVALUE_DISABLED)
        vacuum->remaining_dead += dead_here;
    else
        vacuum->dead_count += dead_here;

    if (vacuum->options->index_cleanup == VACOPTVALUE_DISABLED)
        vacuum->remaining_dead += page_marked_rows(page->data, NULL, 0);
    else
        sweep_collect(vacuum->sweep, page);

    census = finish_page(vacuum, page, known_in_map);
    vacuum->scanned_blocks++;
    vacuum->live_rows += census.live;
    vacuum->remaining_dead += census.not_yet_dead;
    vacuum_progress_dead_tids(vacuum->dead_count);
}

static int
compare_tids(const void *left, const void *right)
{
    return ItemPointerCompare((ItemPointer) left, (ItemPointer) right);
}

static bool
tid_is_dead(ItemPointer tid, void *argument)
{
    const Vacuum *vacuum = argument;

    return bsearch(tid, vacuum->dead_tids, vacuum->dead_count, sizeof(ItemPointerData),
                   compare_tids) != NULL;
}

static IndexVacuumInfo
index_info(const Vacuum *vacuum, int index, double rows, bool estimated)
{
    IndexVacuumInfo info = {.index = vacuum->indexes[index],
                            .estimated_count = estimated,
                            .message_level = DEBUG2,
                            .num_heap_tuples = rows,
                            .strategy = vacuum->strategy};

    index_vacuum_set_table(&info, vacuum->relation);
    return info;
}

static void
remove_entries(Vacuum *vacuum)
{
    pgstat_progress_update_param(PROGRESS_VACUUM_PHASE, PROGRESS_VACUUM_PHASE_VACUUM_INDEX);
    for (int i = 0; i < vacuum->index_count; i++)
    {
        IndexVacuumInfo info = index_info(vacuum, i, vacuum->relation->rd_rel->reltuples, true);

        vacuum_progress_indexes(i, vacuum->index_count);
        vacuum->index_results[i] = sweep_index(vacuum->sweep, &info, vacuum->index_results[i],
                                               vacuum->dead_count > 0 ? tid_is_dead : NULL, vacuum);
    }
    vacuum_progress_indexes(0, 0);
    pgstat_progress_update_param(PROGRESS_VACUUM_NUM_INDEX_VACUUMS, ++vacuum->index_passes);
}

static void
free_dead_slots(Vacuum *vacuum)
{
    VacuumBlocks blocks;
    TablePage page = {0};

    vacuum_blocks_begin_tids(&blocks, vacuum->relation, vacuum->strategy, vacuum->dead_tids,
                             vacuum->dead_count);
    for (int first = 0, end = 0; vacuum_blocks_lock_next(&blocks, &page); first = end)
    {
        while (end < vacuum->dead_count && tid_block(&vacuum->dead_tids[end]) == page.block)
            end++;
        free_slots(&page, vacuum->dead_tids + first, end - first);
        finish_page(vacuum, &page, false);
        pgstat_progress_update_param(PROGRESS_VACUUM_HEAP_BLKS_VACUUMED, page.block + 1);
    }
    vacuum_blocks_end(&blocks);
    vacuum->dead_count = 0;
}

static void
clear_marks(Vacuum *vacuum)
{
    int count;
    ItemPointerData *tids = sweep_clearable_blocks(vacuum->sweep, &count);
    VacuumBlocks blocks;
    TablePage page = {0};

    vacuum_blocks_begin_tids(&blocks, vacuum->relation, vacuum->strategy, tids, count);
    while (vacuum_blocks_lock_next(&blocks, &page))
    {
        sweep_clear_marks(vacuum->sweep, &page);
        finish_page(vacuum, &page, false);
    }
    vacuum_blocks_end(&blocks);
    pfree(tids);
    sweep_end_round(vacuum->sweep);
}

/* Finishes with the dead and the marked rows that have been collected. */
static void
finish_round(Vacuum *vacuum)
{
    remove_entries(vacuum);
    pgstat_progress_update_param(PROGRESS_VACUUM_PHASE, PROGRESS_VACUUM_PHASE_VACUUM_HEAP);
    free_dead_slots(vacuum);
    clear_marks(vacuum);
    FreeSpaceMapVacuum(vacuum->relation);
}

static void
scan_table(Vacuum *vacuum)
{
    /* A small table is counted whole, as that costs nothing and keeps reltuples exact. */
    bool skip_all_visible = vacuum->blocks >= SMALL_TABLE_BLOCKS &&
                            !(vacuum->options->options & VACOPT_DISABLE_PAGE_SKIPPING);
    VacuumBlocks blocks;
    TablePage page = {0};

    vacuum_blocks_begin_table(&blocks, vacuum->relation, vacuum->strategy, vacuum->blocks,
                              skip_all_visible);
    while (vacuum_blocks_lock_next(&blocks, &page))
    {
        scan_block(vacuum, &page, blocks.in_map);
        pgstat_progress_update_param(PROGRESS_VACUUM_HEAP_BLKS_SCANNED, page.block + 1);
        if ((vacuum->dead_capacity - vacuum->dead_count < PAGE_MAX_SLOTS ||
             sweep_is_full(vacuum->sweep)) &&
            page.block + 1 < vacuum->blocks)
        {
            finish_round(vacuum);
            pgstat_progress_update_param(PROGRESS_VACUUM_PHASE, PROGRESS_VACUUM_PHASE_SCAN_HEAP);
        }
    }
    vacuum_blocks_end(&blocks);
    pgstat_progress_update_param(PROGRESS_VACUUM_HEAP_BLKS_SCANNED, vacuum->blocks);
    if (vacuum->dead_count > 0 || !sweep_is_empty(vacuum->sweep))
        finish_round(vacuum);
    else
        FreeSpaceMapVacuum(vacuum->relation);
    pgstat_progress_update_param(PROGRESS_VACUUM_HEAP_BLKS_VACUUMED, vacuum->blocks);
}

static void
clean_up_indexes(Vacuum *vacuum, double rows)
{
    pgstat_progress_update_param(PROGRESS_VACUUM_PHASE, PROGRESS_VACUUM_PHASE_INDEX_CLEANUP);
    for (int i = 0; i < vacuum->index_count; i++)
    {
        IndexVacuumInfo info = index_info(vacuum, i, rows, vacuum->scanned_blocks < vacuum->blocks);
        IndexBulkDeleteResult *result;

        vacuum_progress_indexes(i, vacuum->index_count);
        result = index_vacuum_cleanup(&info, vacuum->index_results[i]);
        if (result && !result->estimated_count)
            vac_update_relstats(vacuum->indexes[i], result->num_pages, result->num_index_tuples, 0,
                                0, false, InvalidTransactionId, InvalidMultiXactId, NULL, NULL,
                                false);
    }
    vacuum_progress_indexes(0, 0);
}

/* Only rows at or above the durable horizon ever have their xid looked up. No scan is needed. */
static void
update_catalog(Relation relation, BlockNumber blocks, double rows, TransactionId oldest_xmin)
{
    FullTransactionId oldest_in_use = discard_publish_horizon().oldest_xid;
    TransactionId frozen_xid = XidFromFullTransactionId(oldest_in_use);
    BlockNumber all_visible;

    if (!FullTransactionIdIsValid(oldest_in_use) ||
        ReadNextFullTransactionId().value - oldest_in_use.value > PG_INT32_MAX)
        frozen_xid = InvalidTransactionId;
    else if (TransactionIdPrecedes(oldest_xmin, frozen_xid))
        frozen_xid = oldest_xmin;
    visibilitymap_count(relation, &all_visible, NULL);
    vac_update_relstats(relation, blocks, rows, Min(all_visible, blocks), 0,
                        RelationGetIndexList(relation) != NIL, frozen_xid, GetOldestMultiXactId(),
                        NULL, NULL, false);
}

static int64
memory_limit(void)
{
    int kilobytes = AmAutoVacuumWorkerProcess() && autovacuum_work_mem != -1 ? autovacuum_work_mem
                                                                             : maintenance_work_mem;

    return (int64) kilobytes * 1024;
}

static int
dead_tid_capacity(const Vacuum *vacuum)
{
    uint64 capacity = Min((uint64) memory_limit(), MaxAllocSize) / sizeof(ItemPointerData);

    if (vacuum->index_count == 0)
        return PAGE_MAX_SLOTS;
    return (int) Max(Min(capacity, (uint64) vacuum->blocks * PAGE_MAX_SLOTS), PAGE_MAX_SLOTS);
}

static const char *
describe_sweep(SweepTotals swept)
{
    if (swept.marks_cleared + swept.marks_kept == 0)
        return "";
    return psprintf("\nmarks: " INT64_FORMAT " cleared, " INT64_FORMAT " kept, " INT64_FORMAT
                    " stale index entries removed",
                    swept.marks_cleared, swept.marks_kept, swept.entries_removed);
}

static void
report_summary(const Vacuum *vacuum, BlockNumber blocks_left, TimestampTz started_at)
{
    int slow_after = vacuum->options->log_min_duration;
    bool verbose = (vacuum->options->options & VACOPT_VERBOSE) != 0;

    if (!verbose && !(AmAutoVacuumWorkerProcess() && slow_after >= 0 &&
                      TimestampDifferenceExceeds(started_at, GetCurrentTimestamp(), slow_after)))
        return;
    ereport(
        verbose ? INFO : LOG,
        errmsg("%s of walrec table \"%s\": index scans: %d\n"
               "pages: %u removed, %u remain, %u scanned\n"
               "rows: %.0f removed, %.0f live in those pages, %.0f dead but not yet removable%s",
               verbose ? "vacuum" : "automatic vacuum", RelationGetRelationName(vacuum->relation),
               vacuum->index_passes, vacuum->blocks - Min(blocks_left, vacuum->blocks), blocks_left,
               vacuum->scanned_blocks, vacuum->removed_rows, vacuum->live_rows,
               vacuum->remaining_dead, describe_sweep(vacuum->swept)));
}

static void
vacuum_rows(Vacuum *vacuum)
{
    Relation relation = vacuum->relation;
    TimestampTz started_at = GetCurrentTimestamp();
    BlockNumber blocks_left = vacuum->blocks;
    double rows;

    vac_open_indexes(relation, RowExclusiveLock, &vacuum->index_count, &vacuum->indexes);
    vacuum->index_results = palloc0(sizeof(IndexBulkDeleteResult *) * vacuum->index_count);
    vacuum->dead_capacity = dead_tid_capacity(vacuum);
    vacuum->dead_tids = palloc(sizeof(ItemPointerData) * vacuum->dead_capacity);
    pgstat_progress_update_param(PROGRESS_VACUUM_TOTAL_HEAP_BLKS, vacuum->blocks);
    vacuum_progress_dead_tid_capacity(vacuum->dead_capacity);
    pgstat_progress_update_param(PROGRESS_VACUUM_PHASE, PROGRESS_VACUUM_PHASE_SCAN_HEAP);

    vacuum->sweep = sweep_begin(relation, vacuum->oldest_xmin, vacuum->strategy, memory_limit());
    scan_table(vacuum);
    vacuum->swept = sweep_end(vacuum->sweep);
    rows =
        vac_estimate_reltuples(relation, vacuum->blocks, vacuum->scanned_blocks, vacuum->live_rows);
    if (vacuum->options->index_cleanup != VACOPTVALUE_DISABLED)
        clean_up_indexes(vacuum, Max(rows, 0) + vacuum->remaining_dead);
    vac_close_indexes(vacuum->index_count, vacuum->indexes, NoLock);

    if (vacuum->options->truncate != VACOPTVALUE_DISABLED)
    {
        pgstat_progress_update_param(PROGRESS_VACUUM_PHASE, PROGRESS_VACUUM_PHASE_TRUNCATE);
        storage_trim(relation);
        blocks_left = Min(blocks_left, RelationGetNumberOfBlocks(relation));
    }
    pgstat_progress_update_param(PROGRESS_VACUUM_PHASE, PROGRESS_VACUUM_PHASE_FINAL_CLEANUP);
    update_catalog(relation, blocks_left, rows, vacuum->oldest_xmin);
    pgstat_report_vacuum(
        RelationGetRelid(relation), relation->rd_rel->relisshared, (PgStat_Counter) Max(rows, 0),
        (PgStat_Counter) vacuum->remaining_dead + vacuum->swept.entries_left, started_at);
    report_summary(vacuum, blocks_left, started_at);
}

static void
vacuum_table(Relation relation, VacuumParams *options, BufferAccessStrategy strategy)
{
    Vacuum vacuum = {.relation = relation, .options = options, .strategy = strategy};

    restart_require();
    horizon_advance();
    vacuum.oldest_xmin = GetOldestNonRemovableTransactionId(relation);
    vacuum.blocks = RelationGetNumberOfBlocks(relation);

    /* Should the table also have dead rows, autovacuum comes back for those. */
    pgstat_progress_start_command(PROGRESS_COMMAND_VACUUM, RelationGetRelid(relation));
    if (options->is_wraparound)
        update_catalog(relation, relation->rd_rel->relpages, relation->rd_rel->reltuples,
                       vacuum.oldest_xmin);
    else
        vacuum_rows(&vacuum);
    pgstat_progress_end_command();
}

void
vacuum_set_callbacks(TableAmRoutine *routine)
{
    routine->relation_vacuum = vacuum_table;
}
