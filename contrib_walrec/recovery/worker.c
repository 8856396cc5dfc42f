#include "recovery/worker.h"

#include "miscadmin.h"
#include "postmaster/bgworker_internals.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "storage/procarray.h"
#include "storage/smgr.h"
#include "utils/guc.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/resowner.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"
#include "utils/wait_event.h"

#include "log/read.h"
#include "recover_error.h"
#include "recovery/checkpoint.h"
#include "recovery/discard.h"
#include "recovery/master.h"
#include "recovery/report.h"
#include "recovery/restart.h"
#include "recovery/shutdown.h"
#include "recovery/undo.h"
#include "settings.h"
#include "txn/points.h"
#include "wakeup.h"

#define BUSY_NAP_MS 50
#define SHUTDOWN_NAP_MS 2
#define WATCH_NAP_MS 1000  /* nothing is written, but something is yet to end */
#define RETRY_NAP_MS 2000  /* after a task has failed */
#define IDLE_AFTER_MS 3000 /* without writes, before pages are flushed to shrink the log */
#define UNDO_STEPS_PER_ROUND 20000
#define WRITE_STEPS_PER_CHECKPOINT 32

typedef struct Task
{
    void (*run)(void);
    TimestampTz not_before;
} Task;

static MemoryContext round_memory;
static bool log_is_open;
static bool more_undo;
static int in_doubt;
static bool checkpoint_pending;

static Lsn seen_end_lsn; /* the end of the log, and since when it has been there */
static TimestampTz seen_end_at;
static Lsn seen_checkpoint_lsn; /* likewise for the last checkpoint, whoever took it */
static TimestampTz seen_checkpoint_at;
static int write_steps_done;
static TimestampTz published_at;

static void
open_log(void)
{
    log_is_open = restart_finish(false);
}

static void
undo_losers(void)
{
    /* Snapshots keep these fresh in a backend. Stale ones would wrap, and hide running lockers. */
    RecentXmin = GetOldestTransactionIdConsideredRunning();
    TransactionXmin = RecentXmin;
    more_undo = false;
    in_doubt = txn_table_settle();
    more_undo = undo_some(UNDO_STEPS_PER_ROUND);
}

static void
keep_log_ready(void)
{
    txn_table_log_commits(1);
    segment_prepare(lsn_segment(log_insert_lsn() + LOG_SEGMENT_CAPACITY / 2));

    /* As many pages as the writers have filled since the last round, and as many again. */
    if (seen_end_lsn != NO_LSN)
        log_pages_make_ready_ahead(2 * (lsn_page(log_insert_lsn()) - lsn_page(seen_end_lsn)));
}

/* True until a checkpoint with no dirty page is the last thing in the log. */
static bool
checkpoint_would_help(const Master *master)
{
    return master->redo_lsn < master->checkpoint_lsn ||
           log_next_record_start(Max(master->tables_lsn + 1, LOG_FIRST_LSN)) < log_insert_lsn();
}

static bool
redo_alone_holds_log(const Master *master)
{
    return lsn_segment(horizon_lsn()) >= lsn_segment(master->redo_lsn) + 2;
}

/*
 * Spreads the writes that the two-checkpoint rule needs over the time until the next one. By count,
 * not by LSN: under random updates nearly all recLSNs lie close together.
 */
static void
write_old_pages(const Master *master, double progress)
{
    int steps = (int) (Min(progress * 1.25, 1) * WRITE_STEPS_PER_CHECKPOINT);

    if (steps <= write_steps_done || master->checkpoint_lsn <= master->redo_lsn)
        return;
    dirty_pages_write_share(master->checkpoint_lsn, steps - write_steps_done,
                            WRITE_STEPS_PER_CHECKPOINT - write_steps_done);
    write_steps_done = steps;
}

static void
checkpoint_when_due(void)
{
    Master master = master_get();
    uint64 grown = log_insert_lsn() - Max(master.checkpoint_lsn, LOG_FIRST_LSN);
    bool idle = milliseconds_since(seen_end_at) >= IDLE_AFTER_MS && redo_alone_holds_log(&master);
    double by_size;
    double by_time;

    if (!checkpoint_pending || master.checkpoint_lsn != seen_checkpoint_lsn)
    {
        seen_checkpoint_lsn = master.checkpoint_lsn;
        seen_checkpoint_at = GetCurrentTimestamp();
        write_steps_done = 0;
    }
    checkpoint_pending = checkpoint_would_help(&master);
    if (!checkpoint_pending)
        return;

    /* Redo spans up to two intervals; the third is for the checkpoint to finish in. */
    by_size = (double) grown * 3 / (double) checkpoint_redo_limit();
    by_time = milliseconds_since(seen_checkpoint_at) / (setting_checkpoint_interval * 1000.0);
    write_old_pages(&master, Max(by_size, by_time));
    if (idle)
        dirty_pages_write_before(log_insert_lsn());
    if (idle || by_size >= 1 || by_time >= 1)
        checkpoint_take(CHECKPOINT_FUZZY);
}

static bool
horizon_is_published(const Master *master)
{
    return master->horizon.lsn == horizon_lsn() && master->settled_lsn == settled_lsn();
}

static void
release_old_log(void)
{
    static Lsn files_closed_at = NO_LSN;
    Master master;

    discard_log();

    /* No transaction's end closes them here, and an open file keeps its space. */
    if (log_oldest_lsn() != files_closed_at)
        smgrdestroyall();
    files_closed_at = log_oldest_lsn();

    discard_warn_of_holder(checkpoint_redo_limit());
    master = master_get();
    if (!horizon_is_published(&master) && milliseconds_since(published_at) >= WATCH_NAP_MS)
    {
        discard_publish_horizon();
        published_at = GetCurrentTimestamp();
    }
}

/* One task that keeps failing, as on a damaged page, must not hold up the others. */
static bool
run_task(Task *task)
{
    if (GetCurrentTimestamp() < task->not_before)
        return false;
    if (run_catching_errors(task->run, WARNING))
        return true;

    /* Were undo to rest as long as its failed loser, that one would always come first again. */
    if (!undo_postpone_failed())
        task->not_before = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), RETRY_NAP_MS);
    return false;
}

static Task opening = {open_log};
static Task undoing = {undo_losers};

static long
nap_for_history(long nap)
{
    long longest = points_longest_nap();

    return longest >= 0 && (nap < 0 || longest < nap) ? longest : nap;
}

/* Returns how long to sleep, or -1 for until woken. */
static long
work_one_round(void)
{
    static Task tasks[] = {
        {keep_log_ready}, {points_keep_up}, {checkpoint_when_due}, {release_old_log}};
    bool all_ran;
    Master master;

    if (!log_is_open && !run_task(&opening))
        return 10L * RETRY_NAP_MS;
    if (!log_is_open)
        return -1;
    all_ran = run_task(&undoing);
    for (int i = 0; i < lengthof(tasks); i++)
        all_ran &= run_task(&tasks[i]);
    if (more_undo)
        return 0;

    /* From here on an append wakes us, so one that the test below misses is not lost. */
    wakeup_set_dozing(true);
    if (log_insert_lsn() != seen_end_lsn)
    {
        seen_end_lsn = log_insert_lsn();
        seen_end_at = GetCurrentTimestamp();
    }
    if (milliseconds_since(seen_end_at) < 4 * BUSY_NAP_MS || txn_table_count(TXN_LOSER) > 0)
    {
        wakeup_set_dozing(false);
        return BUSY_NAP_MS;
    }

    master = master_get();
    if (!all_ran || in_doubt > 0 || horizon_lsn() < seen_end_lsn ||
        !horizon_is_published(&master) || redo_alone_holds_log(&master) ||
        master.checkpoint_lsn != seen_checkpoint_lsn)
        return nap_for_history(WATCH_NAP_MS);

    /* Open files of dropped tables would keep their space for as long as we sleep. */
    smgrdestroyall();
    if (!checkpoint_pending)
        return nap_for_history(-1);
    return nap_for_history(
        Max(setting_checkpoint_interval * 1000L / WRITE_STEPS_PER_CHECKPOINT, WATCH_NAP_MS / 4));
}

static void
stop_listening(int code, Datum unused)
{
    wakeup_listen(NULL);
}

static long
serve_one_round(void)
{
    long nap;

    /* A query cancel has nothing to cancel here. */
    QueryCancelPending = false;
    CHECK_FOR_INTERRUPTS();
    AcceptInvalidationMessages();
    if (ConfigReloadPending)
    {
        ConfigReloadPending = false;
        ProcessConfigFile(PGC_SIGHUP);
    }
    MemoryContextSwitchTo(round_memory);
    nap = work_one_round();
    MemoryContextReset(round_memory);
    return nap;
}

static void
sleep_for(long nap)
{
    WaitLatch(MyLatch, WL_LATCH_SET | WL_EXIT_ON_PM_DEATH | (nap >= 0 ? WL_TIMEOUT : 0), nap,
              PG_WAIT_EXTENSION);
    ResetLatch(MyLatch);
}

static void
publish_last_horizon(void)
{
    txn_table_log_commits(1);
    horizon_advance();
    discard_publish_horizon();
}

/* Holds a clean shutdown up until every loser is undone, except those whose undo fails. */
static void
finish_for_shutdown(void)
{
    bool announced = false;

    opening.not_before = undoing.not_before = 0;
    undo_retry_failed();
    for (;;)
    {
        bool writers_gone = shutdown_writers_are_gone();

        serve_one_round();
        if (!log_is_open || (writers_gone && !more_undo &&
                             (undoing.not_before > GetCurrentTimestamp() || !undo_is_due())))
            break;
        if (more_undo && !announced)
            ereport(LOG, errmsg("walrec is finishing undo before the shutdown"),
                    errhint("An immediate shutdown leaves the rest to the next start."));
        announced |= more_undo;
        sleep_for(more_undo ? 0 : SHUTDOWN_NAP_MS);
    }
    if (!log_is_open)
        return;
    run_catching_errors(publish_last_horizon, WARNING);
    if (txn_table_count(TXN_LOSER) > 0)
        ereport(WARNING,
                errmsg("walrec shuts down with %d transactions left to undo",
                       txn_table_count(TXN_LOSER)),
                errhint("Earlier warnings say why. Undo goes on at the next start."));
}

void
walrec_worker_main(Datum unused)
{
    pqsignal(SIGHUP, SignalHandlerForConfigReload);
    pqsignal(SIGTERM, SignalHandlerForShutdownRequest);
    BackgroundWorkerUnblockSignals();
    BackgroundWorkerInitializeConnection(NULL, NULL, 0);
    CurrentResourceOwner = ResourceOwnerCreate(NULL, "walrec worker");
    round_memory = AllocSetContextCreate(TopMemoryContext, "walrec worker", ALLOCSET_DEFAULT_SIZES);
    before_shmem_exit(stop_listening, 0);
    wakeup_listen(MyLatch);
    seen_checkpoint_at = GetCurrentTimestamp();

    while (!ShutdownRequestPending)
        sleep_for(serve_one_round());
    if (shutdown_is_under_way())
        finish_for_shutdown();

    /* Not zero, so that the postmaster starts another unless it is shutting down. */
    proc_exit(1);
}

void
worker_register(void)
{
    BackgroundWorker worker = {.bgw_name = "walrec worker",
                               .bgw_type = "walrec worker",
                               .bgw_flags =
                                   BGWORKER_SHMEM_ACCESS | BGWORKER_BACKEND_DATABASE_CONNECTION,
                               .bgw_start_time = BgWorkerStart_RecoveryFinished,
                               .bgw_restart_time = 1,
                               .bgw_library_name = "walrec",
                               .bgw_function_name = "walrec_worker_main"};
    const void *last_registered = BackgroundWorkerList.head.next;

    /* The server only logs that it has no slot left. */
    RegisterBackgroundWorker(&worker);
    if (!IsPostmasterEnvironment || BackgroundWorkerList.head.next != last_registered)
        return;
    wakeup_has_no_worker = true;
    ereport(WARNING, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
            errmsg("walrec tables are read-only, because there is no slot for the walrec worker"),
            errhint("Raise max_worker_processes and restart the server."));
}
