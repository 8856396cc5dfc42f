/*
 * CLUSTER and VACUUM FULL. Each version that some snapshot may still see becomes a row of its own:
 * a before image would no longer fit once dropped columns are gone and TOAST values have moved.
 */
#include "access_method.h"

#include "access/genam.h"
#include "access/heaptoast.h"
#include "commands/progress.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "utils/memutils.h"
#include "utils/tuplesort.h"

#include "index/needed.h"
#include "index/sweep.h"
#include "log/segment.h"
#include "row/batch.h"
#include "row/visibility.h"
#include "upkeep/cluster_links.h"

/*
 * A version travels through the sort as a heap tuple, and its past travels in the header: xmin,
 * the command id, these bits, and in t_ctid its link, unless every snapshot sees it as it stands.
 */
#define SEEN_BY_ALL HEAP_XMIN_FROZEN
#define PAST_DISCARDED HEAP_MOVED_OFF

typedef struct Rewrite
{
    Relation from;
    Relation to;
    TransactionId oldest_xmin;
    Tuplesortstate *sort;
    Links *links;
    BufferAccessStrategy read_strategy;
    MemoryContext row_memory;
    RowBatch *batch;
    double kept;
    double removed;
    double recently_dead;
    int64 scanned;
    int64 written;
} Rewrite;

/* Without the dropped columns, with those added since, and toasted for the new table. */
static HeapTuple
reshape(const Rewrite *rewrite, HeapTuple version)
{
    TupleDesc descriptor = RelationGetDescr(rewrite->to);
    Datum values[MaxHeapAttributeNumber];
    bool nulls[MaxHeapAttributeNumber];

    heap_deform_tuple(version, RelationGetDescr(rewrite->from), values, nulls);
    for (int i = 0; i < descriptor->natts; i++)
        nulls[i] |= TupleDescAttr(descriptor, i)->attisdropped;
    return write_toast(rewrite->to, heap_form_tuple(descriptor, values, nulls), NULL,
                       TABLE_INSERT_SKIP_FSM | TABLE_INSERT_NO_LOGICAL);
}

static inline LinkId
link_of(const HeapTupleHeaderData *past)
{
    return tid_block(&past->t_ctid);
}

static void
write_with_past(Rewrite *rewrite, NewRow *row, const HeapTupleHeaderData *past)
{
    InsertOptions options = rewrite->batch->options;

    options.command = HeapTupleHeaderGetRawCommandId(past);
    write_row(rewrite->to, row, &options);
    links_place(rewrite->links, link_of(past), row->tuple->t_self);
}

static void
write_version(Rewrite *rewrite, HeapTuple version)
{
    const HeapTupleHeaderData *past = version->t_data;
    bool seen_by_all = (past->t_infomask & SEEN_BY_ALL) != 0;
    bool plain = link_of(past) == NO_LINK;
    NewRow row = {NULL, {NO_LSN, HeapTupleHeaderGetRawXmin(past), ROW_FIRST}, seen_by_all};
    MemoryContext outer;

    if (!plain || batch_is_full(rewrite->batch))
        batch_flush(rewrite->batch, rewrite->to);
    outer = MemoryContextSwitchTo(rewrite->batch->memory);
    row.tuple = reshape(rewrite, version);
    MemoryContextSwitchTo(outer);

    /* Such a row keeps an LSN in the lost log, so that an older snapshot is still too old. */
    if (past->t_infomask & PAST_DISCARDED)
    {
        row.header.lsn = log_oldest_lsn() - 1;
        row.header.flags = 0;
        row.frozen = true;
    }
    if (plain)
        batch_add(rewrite->batch, row);
    else
        write_with_past(rewrite, &row, past);
    pgstat_progress_update_param(PROGRESS_CLUSTER_HEAP_TUPLES_WRITTEN, ++rewrite->written);
}

/* Adds the walk's version to the newer ones of its row. */
static List *
keep_version(Rewrite *rewrite, List *newer, const VersionWalk *walk, const char *row,
             ItemPointerData tid)
{
    HeapTuple tuple = version_copy_tuple(walk, row, rewrite->from, tid);
    HeapTupleHeader header = tuple->t_data;
    bool seen_by_all = version_visible_to_all(walk->version, rewrite->oldest_xmin);
    bool ended = TransactionIdIsValid(walk->successor.xid);
    LinkId link = NO_LINK;

    if (seen_by_all)
        header->t_infomask |= SEEN_BY_ALL;
    if (ended || !seen_by_all)
        link = links_add(rewrite->links, walk, tid,
                         newer ? link_of(((HeapTuple) llast(newer))->t_data) : NO_LINK);
    header->t_ctid = tid_make(link, FirstOffsetNumber);
    rewrite->recently_dead += ended;
    rewrite->kept++;
    return lappend(newer, tuple);
}

/* Newest first. */
static List *
versions_to_keep(Rewrite *rewrite, const char *row, ItemPointerData tid)
{
    List *versions = NIL;
    bool marked = row_is_marked(row);
    VersionWalk walk;
    WalkStep step = WALK_STEPPED;
    Fate fate;

    if (!visibility_skip_aborted(&walk, row, &fate))
        return NIL;
    while (step == WALK_STEPPED)
    {
        if (!(walk.version.flags & ROW_DELETED))
            versions = keep_version(rewrite, versions, &walk, row, tid);
        if (version_visible_to_all(walk.version, rewrite->oldest_xmin))
            return versions;
        step = version_walk_back(&walk);
    }
    if (step == WALK_DISCARDED && walk.version.lsn >= horizon_lsn())
    {
        if (marked)
            needed_report_lost(rewrite->from);

        /* Nothing is known of what came before, not even when a deleted row was inserted. */
        if (versions == NIL)
        {
            walk.successor = walk.version;
            walk.record = (LogRecord){.operation = OPERATION_DELETE};
            versions = keep_version(rewrite, NIL, &walk, row, tid);
        }
        ((HeapTuple) llast(versions))->t_data->t_infomask |= PAST_DISCARDED;
    }
    return versions;
}

static void
copy_row(Rewrite *rewrite, TablePage *page, ItemPointerData tid)
{
    MemoryContext outer = MemoryContextSwitchTo(rewrite->row_memory);
    List *versions = NIL;
    const char *row;

    CHECK_FOR_INTERRUPTS();
    page_pin(page, rewrite->from, tid_block(&tid), rewrite->read_strategy);
    page_lock(page, BUFFER_LOCK_SHARE);
    row = page_row(page->data, tid_slot(&tid));
    if (row)
        versions = versions_to_keep(rewrite, row, tid);
    page_unlock(page);
    MemoryContextSwitchTo(outer);

    rewrite->removed += row && versions == NIL;
    for (int i = list_length(versions) - 1; i >= 0; i--)
    {
        pgstat_progress_update_param(PROGRESS_CLUSTER_HEAP_TUPLES_SCANNED, ++rewrite->scanned);
        if (rewrite->sort)
            tuplesort_putheaptuple(rewrite->sort, list_nth(versions, i));
        else
            write_version(rewrite, list_nth(versions, i));
    }
    MemoryContextReset(rewrite->row_memory);
}

static void
copy_in_index_order(Rewrite *rewrite, Relation index)
{
    IndexScanDesc scan = index_beginscan(rewrite->from, index, SnapshotAny, NULL, 0, 0);
    TablePage page = {0};
    ItemPointer tid;

    pgstat_progress_update_param(PROGRESS_CLUSTER_PHASE, PROGRESS_CLUSTER_PHASE_INDEX_SCAN_HEAP);
    pgstat_progress_update_param(PROGRESS_CLUSTER_INDEX_RELID, RelationGetRelid(index));
    index_rescan(scan, NULL, 0, NULL, 0);
    while ((tid = index_getnext_tid(scan, ForwardScanDirection)) != NULL)
        copy_row(rewrite, &page, *tid);
    page_unpin(&page);
    index_endscan(scan);
}

static void
copy_in_table_order(Rewrite *rewrite)
{
    BlockNumber blocks = RelationGetNumberOfBlocks(rewrite->from);
    TablePage page = {0};

    pgstat_progress_update_param(PROGRESS_CLUSTER_PHASE, PROGRESS_CLUSTER_PHASE_SEQ_SCAN_HEAP);
    pgstat_progress_update_param(PROGRESS_CLUSTER_TOTAL_HEAP_BLKS, blocks);
    rewrite->read_strategy = GetAccessStrategy(BAS_BULKREAD);
    for (BlockNumber block = 0; block < blocks; block++)
    {
        int slots;

        page_pin(&page, rewrite->from, block, rewrite->read_strategy);
        page_lock(&page, BUFFER_LOCK_SHARE);
        slots = page_slot_count(page.data);
        page_unlock(&page);
        for (int slot = 1; slot <= slots; slot++)
            copy_row(rewrite, &page, tid_make(block, slot));
        pgstat_progress_update_param(PROGRESS_CLUSTER_HEAP_BLKS_SCANNED, block + 1);
    }
    page_unpin(&page);
    FreeAccessStrategy(rewrite->read_strategy);
}

static void
write_sorted(Rewrite *rewrite)
{
    HeapTuple version;

    pgstat_progress_update_param(PROGRESS_CLUSTER_PHASE, PROGRESS_CLUSTER_PHASE_SORT_TUPLES);
    tuplesort_performsort(rewrite->sort);
    pgstat_progress_update_param(PROGRESS_CLUSTER_PHASE, PROGRESS_CLUSTER_PHASE_WRITE_NEW_HEAP);
    while ((version = tuplesort_getheaptuple(rewrite->sort, true)) != NULL)
    {
        CHECK_FOR_INTERRUPTS();
        write_version(rewrite, version);
    }
    tuplesort_end(rewrite->sort);
}

static void
copy_for_cluster(Relation from, Relation to, Relation index, bool use_sort,
                 TransactionId oldest_xmin, TransactionId *xid_cutoff, MultiXactId *multi_cutoff,
                 double *kept, double *removed, double *recently_dead)
{
    Rewrite *rewrite = palloc0(sizeof(Rewrite));

    write_begin(to);
    rewrite->from = from;
    rewrite->to = to;
    rewrite->links = links_create();
    rewrite->oldest_xmin = oldest_xmin;
    rewrite->batch = batch_create(&(InsertOptions){.skip_free_space_map = true,
                                                   .strategy = GetAccessStrategy(BAS_BULKWRITE)});
    rewrite->row_memory =
        AllocSetContextCreate(CurrentMemoryContext, "walrec versions", ALLOCSET_DEFAULT_SIZES);

    /* The index may lead to a marked row more than once, and its versions sort apart. */
    if (index && !use_sort && index_kind(index) == INDEX_MANY_ENTRIES)
        use_sort = table_has_marked_rows(from);
    if (use_sort)
        rewrite->sort = tuplesort_begin_cluster(RelationGetDescr(from), index, maintenance_work_mem,
                                                NULL, TUPLESORT_NONE);

    if (index && !use_sort)
        copy_in_index_order(rewrite, index);
    else
        copy_in_table_order(rewrite);
    if (use_sort)
        write_sorted(rewrite);
    batch_flush(rewrite->batch, rewrite->to);
    links_finish(rewrite->links, to);

    *kept = rewrite->kept;
    *removed = rewrite->removed;
    *recently_dead = rewrite->recently_dead;
    FreeAccessStrategy(rewrite->batch->options.strategy);
    MemoryContextDelete(rewrite->row_memory);
    batch_destroy(rewrite->batch);
    pfree(rewrite);
}

void
cluster_set_callbacks(TableAmRoutine *routine)
{
    routine->relation_copy_for_cluster = copy_for_cluster;
}
