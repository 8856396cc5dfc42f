#include "recovery/restart.h"

#include "access/xlog.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "log/read.h"
#include "recovery/lost_log.h"
#include "recovery/report.h"
#include "recovery/salvage.h"
#include "recovery/undo.h"
#include "recovery/wal_reset.h"
#include "settings.h"
#include "wakeup.h"

typedef enum RestartPhase
{
    PHASE_STARTING,
    PHASE_ANALYSED,
    PHASE_OPEN
} RestartPhase;

bool restart_known_done = false;
static RestartPhase *phase; /* under LOCK_RESTART */

/* Replay of a carrier tells the end exactly, and may do so at any moment on a standby. */
static Lsn
find_end_of_log(const Master *master)
{
    Lsn known = log_insert_lsn();

    return known != NO_LSN ? known : log_find_end(Max(master->tables_lsn, master->settled_lsn));
}

static void
adopt_end_of_log(Lsn end_lsn)
{
    Lsn unknown = NO_LSN;

    pg_atomic_compare_exchange_u64(&log_bounds->insert_lsn, &unknown, end_lsn);
}

DirtyTable *
restart_analyse(void)
{
    Master master = master_get();
    DirtyTable *dirty_pages;
    Lsn end_lsn;

    if (restart_report->started_at == 0)
        restart_report->started_at = GetCurrentTimestamp();
    end_lsn = find_end_of_log(&master);
    if (end_lsn == LOG_FIRST_LSN)
        lost_log_refuse_if_pages();
    dirty_pages = analysis_run(&master, end_lsn);

    /* Not sooner: once a missing segment is put back, the next attempt finds another end. */
    adopt_end_of_log(end_lsn);
    *phase = PHASE_ANALYSED;
    return dirty_pages;
}

void
restart_log_redo(void)
{
    const RestartReport *report = restart_report;

    ereport(
        LOG,
        errmsg("walrec redo: from %X/%X to %X/%X, %lld records applied, %lld skipped, "
               "%lld torn pages, %.1f ms%s",
               LSN_FORMAT_ARGS(report->redo_start_lsn ? report->redo_start_lsn : log_insert_lsn()),
               LSN_FORMAT_ARGS(log_insert_lsn()), (long long) report->redo_applied,
               (long long) report->redo_skipped, (long long) report->torn_pages, report->redo_ms,
               report->mode == RESTART_CONTINUOUS ? ", along with the server's replay" : ""));
}

static void
analyse_without_redo(void)
{
    MemoryContext memory =
        AllocSetContextCreate(CurrentMemoryContext, "walrec analysis", ALLOCSET_DEFAULT_SIZES);
    MemoryContext outer = MemoryContextSwitchTo(memory);

    restart_analyse();
    restart_log_redo();
    MemoryContextSwitchTo(outer);
    MemoryContextDelete(memory);
}

static void
open_log(bool create)
{
    if (!master_load())
    {
        if (!create)
            return;
        master_create();
        wal_reset_note_use();
        pg_atomic_write_u64(&log_bounds->insert_lsn, LOG_FIRST_LSN);
        restart_report->undo_done = true;
    }
    else
    {
        if (*phase == PHASE_STARTING)
            analyse_without_redo();

        wal_reset_note_use();
        master_raise_version();

        /* A crash may have come between a discard and its unlinking. */
        segment_drop_before(lsn_segment(log_oldest_lsn()));

        /* Only now: during replay the server does not yet know its prepared transactions. */
        undo_begin_pass();
    }
    *phase = PHASE_OPEN;
    wakeup_now();
}

bool
restart_finish(bool create_log)
{
    if (restart_known_done)
        return true;

    /* pg_upgrade has noted where the WAL and the xids end, and the new server may have no log. */
    if (IsBinaryUpgrade && create_log)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("walrec tables are closed during pg_upgrade"));
    if (IsBinaryUpgrade)
        return false;
    if (setting_salvage)
    {
        if (create_log)
            salvage_open();
        return false;
    }
    if (RecoveryInProgress())
    {
        Master master;

        /* A standby only reads, and that takes no more than the bounds of the log. */
        if (log_insert_lsn() != NO_LSN && horizon_lsn() != NO_LSN)
            return true;
        wal_reset_refuse();
        if (create_log)
            lost_log_refuse();
        if (!master_load())
            return false;
        master = master_get();
        adopt_end_of_log(find_end_of_log(&master));
        return true;
    }

    wal_reset_refuse();

    /* Under a new log, the changes of old losers would pass for committed. */
    if (create_log)
        lost_log_refuse();
    shared_lock(LOCK_RESTART, LW_EXCLUSIVE);
    if (*phase != PHASE_OPEN)
        open_log(create_log);
    restart_known_done = *phase == PHASE_OPEN;
    shared_unlock(LOCK_RESTART);

    /* Single-user mode has no worker. */
    if (restart_known_done && !IsUnderPostmaster)
        undo_finish(InvalidOid);
    return restart_known_done;
}

static Size
area_size(void)
{
    return sizeof(RestartPhase);
}

static void
area_attach(void *memory)
{
    phase = memory;
}

const SharedArea restart_area = {"walrec restart", area_size, area_attach};
