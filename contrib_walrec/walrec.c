/* Loading the library: the one file that knows every layer. */
#include "compat.h"

#include "catalog/pg_database_d.h"
#include "fmgr.h"
#include "miscadmin.h"

#include "history/hooks.h"
#include "index/bitmap_skip.h"
#include "log/append.h"
#include "page/checksum.h"
#include "page/cover.h"
#include "page/dirty.h"
#include "page/lost.h"
#include "recovery/lost_log.h"
#include "recovery/master.h"
#include "recovery/replay.h"
#include "recovery/report.h"
#include "recovery/restart.h"
#include "recovery/undo.h"
#include "recovery/wal_reset.h"
#include "recovery/worker.h"
#include "row/statement.h"
#include "table/counters.h"
#include "table/load.h"
#include "table/logical.h"
#include "table/long_insert.h"
#include "test_point.h"
#include "txn/current.h"
#include "txn/fence.h"
#include "txn/gate.h"
#include "txn/marks.h"
#include "txn/points.h"
#include "txn/txn_table.h"
#include "txn/writers_by_database.h"
#include "upkeep/database.h"
#include "upkeep/neighbours.h"
#include "upkeep/prewarm.h"
#include "upkeep/salvage_access.h"
#include "upkeep/upgrade.h"
#include "wakeup.h"

PG_MODULE_MAGIC;

extern PGDLLEXPORT void _PG_init(void);

static const SharedArea *const shared_areas[] = {&test_point_area,
                                                 &wakeup_area,
                                                 &segment_area,
                                                 &append_area,
                                                 &buffer_area,
                                                 &dirty_area,
                                                 &cover_area,
                                                 &txn_table_area,
                                                 &points_area,
                                                 &horizon_area,
                                                 &writers_by_database_area,
                                                 &fence_area,
                                                 &gate_area,
                                                 &master_area,
                                                 &report_area,
                                                 &restart_area,
                                                 &counters_area,
                                                 &marks_area,
                                                 &lost_area,
                                                 &lost_log_area,
                                                 NULL};

static object_access_hook_type next_access_hook;

/* One hook serves all layers, because the server calls it for each function of each statement. */
static void
on_object_access(ObjectAccessType access, Oid catalog, Oid object, int column, void *argument)
{
    if (next_access_hook)
        next_access_hook(access, catalog, object, column, argument);
    if (access == OAT_FUNCTION_EXECUTE)
    {
        long_insert_note_function(object);
        return;
    }
    if (catalog == DatabaseRelationId)
        database_note_access(access);
    definitions_note_access(access, catalog, object, column, argument);
}

static void
finish_undo_if_any(Oid database)
{
    if (restart_finish(false))
        undo_finish(database);
}

static void
at_start(void)
{
    upgrade_at_start();
    wal_reset_at_start();
    prewarm_forget_log();
}

void
_PG_init(void)
{
    if (!process_shared_preload_libraries_in_progress)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("walrec must be loaded through shared_preload_libraries"),
                errhint("Set shared_preload_libraries = 'walrec' and restart the server."));

    settings_define();
    checksum_init();
    shared_install(shared_areas, at_start);
    carrier_register(&replay_handlers, logical_decode);
    current_install(finish_undo_if_any);
    counters_install();
    bitmap_skip_install_hook();
    load_install_hook();
    long_insert_install_hooks();
    statement_install_hooks();
    database_install_hook();
    default_method_install();
    file_swap_install(definitions_note_exchanged_file);
    heap_calls_install();
    next_access_hook = object_access_hook;
    object_access_hook = on_object_access;
    as_of_install_scan();
    salvage_install_hooks();
    worker_register();
}
