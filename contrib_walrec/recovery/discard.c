#include "recovery/discard.h"

#include "access/twophase.h"
#include "access/xlog.h"
#include "storage/proc.h"
#include "storage/procarray.h"

#include "log/read.h"
#include "recovery/master.h"
#include "recovery/report.h"
#include "test_point.h"
#include "txn/points.h"
#include "txn/txn_table.h"
#include "txn/writers_by_database.h"

static Master
master_with_horizon(void)
{
    Master master = master_get_locked();

    master.horizon = horizon_mark();
    master.settled_lsn = settled_lsn();
    return master;
}

/* The trace of a recovery names log records, so they stay until the log has moved well on. */
static bool
trace_holds_log(void)
{
    const RestartReport *report = restart_report;

    if (!setting_trace_recovery || (report->mode == RESTART_CLEAN && report->losers == 0))
        return false;
    return report->undo_end_lsn == NO_LSN ||
           log_insert_lsn() - report->undo_end_lsn < MEGABYTES(setting_max_redo_size);
}

/* Snapshots, history and the trace give way to walrec.max_log_size; redo and undo never do. */
static Lsn
oldest_needed(const Master *master)
{
    Lsn for_recovery = Min(master->redo_lsn, txn_table_oldest_lsn(true, NULL));
    Lsn for_snapshots = trace_holds_log() ? master->oldest_lsn : master->horizon.lsn;
    uint64 limit = MEGABYTES(setting_max_log_size);
    Lsn end = log_insert_lsn();

    for_snapshots = Min(for_snapshots, points_needed_lsn());
    if (limit > 0 && end - master->oldest_lsn > limit)
        for_snapshots = Max(for_snapshots, end - limit + LOG_SEGMENT_CAPACITY - 1);
    return Min(Min(for_recovery, master->settled_lsn), for_snapshots);
}

void
discard_segments(Lsn oldest_lsn)
{
    shared_lock(LOCK_DISCARD, LW_EXCLUSIVE);
    pg_atomic_write_u64(&log_bounds->oldest_lsn, oldest_lsn);
    shared_unlock(LOCK_DISCARD);
    segment_drop_before(lsn_segment(oldest_lsn));
}

void
discard_log(void)
{
    Master master;
    uint64 segment;

    horizon_advance();
    shared_lock(LOCK_MASTER, LW_EXCLUSIVE);
    master = master_with_horizon();
    segment = lsn_segment(oldest_needed(&master));
    if (segment > lsn_segment(master.oldest_lsn))
    {
        test_point(POINT_DISCARD_BEFORE);
        master.oldest_lsn = log_next_record_start(segment * LOG_SEGMENT_CAPACITY);
        XLogFlush(master_write(&master));
        test_point(POINT_DISCARD_BEFORE_UNLINK);
        discard_segments(master.oldest_lsn);
        test_point(POINT_DISCARD_AFTER_UNLINK);
    }
    shared_unlock(LOCK_MASTER);
}

HorizonMark
discard_publish_horizon(void)
{
    Master published;
    Master master;

    shared_lock(LOCK_MASTER, LW_EXCLUSIVE);
    published = master_get_locked();
    master = master_with_horizon();
    if (memcmp(&master, &published, sizeof(Master)) != 0)
        XLogSetAsyncXactLSN(master_write(&master));
    shared_unlock(LOCK_MASTER);
    return master.horizon;
}

static char *
describe_transaction(const Txn *txn)
{
    if (txn->state == TXN_IN_DOUBT)
        return psprintf("prepared transaction %u", txn->xid);
    if (txn->state == TXN_LOSER)
        return psprintf("the undo of transaction %u", txn->xid);
    return psprintf("transaction %u of process %d", txn->xid, txn->pid);
}

static inline bool
is_older(TransactionId xid, TransactionId than)
{
    return TransactionIdIsNormal(xid) &&
           (!TransactionIdIsValid(than) || TransactionIdPrecedes(xid, than));
}

static char *
describe_oldest_snapshot(void)
{
    TransactionId oldest;
    TransactionId catalog_xmin;
    char *holder = NULL;

    ProcArrayGetReplicationSlotXmin(&oldest, &catalog_xmin);
    if (TransactionIdIsValid(oldest))
        holder = psprintf("a replication slot with xmin %u", oldest);

    /* Transactions before snapshots: a snapshot's xmin is often just the oldest running xid. */
    for (int pass = 0; pass < 2; pass++)
        for (uint32 i = 0; i < ProcGlobal->allProcCount + max_prepared_xacts; i++)
        {
            const volatile PGPROC *process = &ProcGlobal->allProcs[i];
            TransactionId xid = pass == 0 ? process->xid : process->xmin;

            if (process == MyProc || !is_older(xid, oldest) ||
                (process->statusFlags & (PROC_IN_VACUUM | PROC_IN_LOGICAL_DECODING)) ||
                (pass == 0 ? !TransactionIdIsInProgress(xid)
                           : BackendPidGetProc(process->pid) != process ||
                                 !database_was_written_since(process->databaseId, horizon_lsn())))
                continue;
            oldest = xid;
            if (pass == 1)
                holder = psprintf("a snapshot of process %d", process->pid);
            else if (process->pid == 0)
                holder = psprintf("prepared transaction %u", xid);
            else
                holder = psprintf("transaction %u of process %d", xid, process->pid);
        }
    return holder ? holder : pstrdup("a snapshot");
}

static char *
describe_reader_or_writer(void)
{
    Txn txn;
    Lsn lsn = txn_table_oldest_lsn(false, &txn);

    if (txn.state != TXN_FREE && lsn_segment(lsn) <= lsn_segment(horizon_lsn()) + 1)
        return describe_transaction(&txn);
    return describe_oldest_snapshot();
}

char *
discard_describe_holder(void)
{
    Lsn oldest = log_oldest_lsn();

    if (RecoveryInProgress())
        return pstrdup("the primary");
    if (lsn_segment(oldest) == lsn_segment(log_insert_lsn()))
        return pstrdup("nothing");
    if (points_needed_lsn() <= horizon_lsn() &&
        lsn_segment(points_needed_lsn()) <= lsn_segment(master_redo_lsn()))
        return pstrdup("history");
    if (trace_holds_log())
        return pstrdup("the recovery trace");
    if (lsn_segment(horizon_lsn()) <= lsn_segment(Max(master_redo_lsn(), oldest)))
        return describe_reader_or_writer();
    return pstrdup("redo");
}

void
discard_warn_of_holder(uint64 much)
{
    static uint64 warned_at = 0;
    Lsn horizon = horizon_lsn();
    uint64 held = log_insert_lsn() - horizon;

    if (held <= much)
        warned_at = 0;
    else if (held >= 2 * warned_at)
    {
        ereport(WARNING,
                errmsg("%s holds back %llu MB of walrec log", describe_reader_or_writer(),
                       (unsigned long long) (Min(held, log_insert_lsn() - log_oldest_lsn()) /
                                             MEGABYTES(1))),
                errhint("End it if it was forgotten. With walrec.max_log_size, old snapshots fail "
                        "rather than fill the disk."));
        warned_at = held;
    }
}
