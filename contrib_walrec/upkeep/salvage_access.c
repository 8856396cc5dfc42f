#include "upkeep/salvage_access.h"

#include "access/table.h"
#include "miscadmin.h"
#include "optimizer/plancat.h"
#include "postmaster/autovacuum.h"

#include "access_method.h"
#include "recovery/salvage.h"
#include "settings.h"

static void (*plain_scan_end)(TableScanDesc scan);
static get_relation_info_hook_type next_relation_hook;

static void
end_scan(TableScanDesc scan)
{
    int64 rows = salvage_take_doubtful_count(scan->rs_rd->rd_locator);

    if (rows > 0)
        ereport(WARNING, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg_plural("table \"%s\" has %lld row whose fate cannot be known",
                              "table \"%s\" has %lld rows whose fate cannot be known", rows,
                              RelationGetRelationName(scan->rs_rd), (long long) rows),
                setting_salvage_doubtful_rows
                    ? errdetail("They are shown as last written, committed or not.")
                    : errdetail("They are left out, unless an older committed version was found. "
                                "walrec.salvage_doubtful_rows shows them as last written."));
    plain_scan_end(scan);
}

static void
refuse_new_file(Relation relation, const RelFileLocator *file, char persistence,
                TransactionId *frozen_xid, MultiXactId *oldest_multi)
{
    refuse_write_in_salvage();
}

static void
refuse_emptying(Relation relation)
{
    refuse_write_in_salvage();
}

static void
refuse_copy(Relation relation, const RelFileLocator *destination)
{
    refuse_write_in_salvage();
}

/* Such an index would lack rows if the log came back. */
static double
refuse_index_build(Relation table, Relation index, struct IndexInfo *info, bool allow_sync,
                   bool any_visible, bool progress, BlockNumber first, BlockNumber count,
                   IndexBuildCallback callback, void *state, TableScanDesc scan)
{
    refuse_write_in_salvage();
    return 0;
}

/* A scan that no planner chose, as in logical apply, would drop the entries of rows left out. */
static struct IndexFetchTableData *
refuse_index_scan(Relation relation)
{
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("cannot use an index of table \"%s\" while walrec.salvage is on",
                   RelationGetRelationName(relation)));
    pg_unreachable();
}

/* Not an error, so that a VACUUM of the whole database gets to the other tables. */
static void
skip_vacuum(Relation relation, struct VacuumParams *parameters, BufferAccessStrategy strategy)
{
    if (!AmAutoVacuumWorkerProcess())
        ereport(WARNING, errmsg("skipping \"%s\", because walrec.salvage is on",
                                RelationGetRelationName(relation)));
}

void
salvage_set_callbacks(TableAmRoutine *routine)
{
    if (!setting_salvage)
        return;
    plain_scan_end = routine->scan_end;
    routine->scan_end = end_scan;
    routine->relation_set_new_filelocator = refuse_new_file;
    routine->relation_nontransactional_truncate = refuse_emptying;
    routine->relation_copy_data = refuse_copy;
    routine->index_build_range_scan = refuse_index_build;
    routine->index_fetch_begin = refuse_index_scan;
    routine->relation_vacuum = skip_vacuum;
}

/* Indexes and the visibility map may not match the rows, and one process is to count them all. */
static void
plan_plain_scan(PlannerInfo *root, Oid id, bool is_parent, RelOptInfo *planned)
{
    Relation relation;

    if (next_relation_hook)
        next_relation_hook(root, id, is_parent, planned);
    relation = table_open(id, NoLock);
    if (relation_is_walrec(relation))
    {
        planned->indexlist = NIL;
        planned->rel_parallel_workers = 0;
    }
    table_close(relation, NoLock);
}

void
salvage_install_hooks(void)
{
    if (!setting_salvage)
        return;
    ereport(WARNING, errmsg("walrec.salvage is on, so walrec tables are read-only"),
            errhint("Dump them, or set their access method to heap. pg_dump shows the warnings "
                    "about rows of unknown fate only with --verbose."));
    next_relation_hook = get_relation_info_hook;
    get_relation_info_hook = plan_plain_scan;
}
