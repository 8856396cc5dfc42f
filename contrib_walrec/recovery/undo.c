#include "recovery/undo.h"

#include "miscadmin.h"
#include "utils/timestamp.h"

#include "log/segment.h"
#include "recovery/report.h"
#include "test_point.h"
#include "txn/copies.h"
#include "txn/fence.h"
#include "txn/rollback.h"

#define RETRY_AFTER_MS 2000

static Txn *loser_in_hand;

/* The loser with the largest undoNextLSN, but first one that only lacks its END. */
static Txn *
next_loser(Oid database, TimestampTz now)
{
    Txn *next = NULL;

    shared_lock(LOCK_TRANSACTIONS, LW_SHARED);
    for (int i = 0; i < txn_table_extent(); i++)
    {
        Txn *txn = txn_table_entry(i);

        if (txn->state != TXN_LOSER || txn->retry_at > now ||
            (OidIsValid(database) && OidIsValid(txn->database) && txn->database != database))
            continue;

        /* Less one, NO_LSN wraps round to the largest. */
        if (next == NULL || txn->chain.undo_next_lsn - 1 > next->chain.undo_next_lsn - 1)
            next = txn;
    }
    shared_unlock(LOCK_TRANSACTIONS);
    return next;
}

static int
count_restart_losers(void)
{
    int count = 0;

    for (int i = 0; i < txn_table_extent(); i++)
        count += txn_table_entry(i)->state == TXN_LOSER && txn_table_entry(i)->from_restart;
    return count;
}

static void
end_pass(void)
{
    RestartReport *report = restart_report;

    copies_forget();
    report->undo_end_lsn = log_insert_lsn();
    report->undo_ms = milliseconds_since(report->undo_started_at);
    ereport(
        LOG,
        errmsg("walrec undo: from %X/%X back to %X/%X, %lld losers, %lld CLRs written, "
               "%.1f ms",
               LSN_FORMAT_ARGS(report->end_lsn),
               LSN_FORMAT_ARGS(report->undo_reach_lsn ? report->undo_reach_lsn : report->end_lsn),
               (long long) report->losers, (long long) report->clrs_written, report->undo_ms));
    report->undo_done = true;
}

void
undo_begin_pass(void)
{
    shared_lock(LOCK_UNDO, LW_EXCLUSIVE);
    txn_table_settle();
    restart_report->undo_started_at = GetCurrentTimestamp();
    restart_report->losers = count_restart_losers();
    if (restart_report->losers == 0)
        end_pass();
    shared_unlock(LOCK_UNDO);
}

static void
report_step(const Txn *loser, const UndoStep *step)
{
    TraceEntry trace = {.action =
                            step->type == RECORD_CLR ? TRACE_FOLLOWED_CLR : TRACE_NOTHING_TO_UNDO,
                        .xid = loser->xid,
                        .file = step->page.file,
                        .block = step->page.block,
                        .lsn = step->page.lsn,
                        .clr_lsn = step->clr_lsn,
                        .undo_next_lsn = step->undo_next_lsn};

    if (step->clr_lsn != NO_LSN)
    {
        trace.action = TRACE_COMPENSATED;
        restart_report->clrs_written++;
    }
    if (restart_report->undo_reach_lsn == NO_LSN || step->page.lsn < restart_report->undo_reach_lsn)
        restart_report->undo_reach_lsn = step->page.lsn;
    report_trace(trace);
    report_progress("undo", restart_report->undo_started_at, step->page.lsn);
}

/* Called inside the fence; returns the test point that the step ends at. */
static TestPoint
undo_step(Txn *loser, UndoStep *step)
{
    bool from_restart = loser->from_restart;
    TransactionId xid = loser->xid;
    Lsn end_lsn;

    /* A crash's losers get no ABORT: nobody asked for their rollback. */
    if (!from_restart)
        rollback_log_abort(loser);

    if (loser->chain.undo_next_lsn != NO_LSN)
    {
        rollback_step(loser, InvalidTransactionId, step);
        if (from_restart && !step->page_missing)
            report_step(loser, step);
        return step->clr_lsn != NO_LSN ? POINT_UNDO_AFTER_CLR : TEST_POINT_COUNT;
    }

    end_lsn = rollback_end(loser);
    if (from_restart)
    {
        report_trace((TraceEntry){.action = TRACE_ENDED, .xid = xid, .lsn = end_lsn});
        if (count_restart_losers() == 0)
            end_pass();
    }
    return POINT_UNDO_AFTER_END;
}

/* Takes one step and leaves the fence. False if there was none to take. */
static bool
step_and_leave_fence(Oid database, TimestampTz now)
{
    TestPoint point = TEST_POINT_COUNT;
    UndoStep step = {0};
    bool stepped;

    loser_in_hand = next_loser(database, now);
    stepped = loser_in_hand != NULL;
    if (stepped)
        point = undo_step(loser_in_hand, &step);
    fence_leave();
    if (step.page_missing)
        gone_prove(&step.page);
    loser_in_hand = NULL;

    /* Outside the fence, so that a test which waits here holds nobody up. */
    if (point != TEST_POINT_COUNT)
        test_point(point);
    return stepped;
}

bool
undo_some(int steps)
{
    TimestampTz now = GetCurrentTimestamp();

    if (txn_table_count(TXN_LOSER) == 0)
        return false;
    test_point(POINT_UNDO_BEFORE);
    while (steps-- > 0)
        if (!fence_try_enter() || !step_and_leave_fence(InvalidOid, now))
            return false;
    return true;
}

bool
undo_postpone_failed(void)
{
    if (loser_in_hand == NULL)
        return false;
    loser_in_hand->retry_at = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), RETRY_AFTER_MS);
    loser_in_hand = NULL;
    return true;
}

void
undo_retry_failed(void)
{
    shared_lock(LOCK_TRANSACTIONS, LW_EXCLUSIVE);
    for (int i = 0; i < txn_table_extent(); i++)
        txn_table_entry(i)->retry_at = 0;
    shared_unlock(LOCK_TRANSACTIONS);
}

bool
undo_is_due(void)
{
    return next_loser(InvalidOid, GetCurrentTimestamp()) != NULL;
}

void
undo_finish(Oid database)
{
    txn_table_settle();
    while (next_loser(database, DT_NOEND) != NULL)
    {
        CHECK_FOR_INTERRUPTS();
        fence_enter();
        step_and_leave_fence(database, DT_NOEND);
    }
    txn_table_log_commits(1);
}
