/* The views: both live tables, the state of the log, and the last restart. */
#include "inspect/result.h"

#include "access/xlog.h"
#include "utils/timestamp.h"

#include "log/append.h"
#include "recovery/discard.h"
#include "recovery/report.h"
#include "recovery/restart.h"
#include "table/counters.h"
#include "txn/txn_table.h"

static const char *
state_name(const Txn *txn)
{
    if (txn->state == TXN_IN_DOUBT)
        return "prepared";
    if (txn->state == TXN_COMMITTED)
        return "committed";
    if (txn->state == TXN_LOSER && txn->from_restart)
        return "loser";
    return txn->state == TXN_LOSER || txn->chain.aborting ? "aborting" : "active";
}

PG_FUNCTION_INFO_V1(walrec_transactions);

Datum
walrec_transactions(PG_FUNCTION_ARGS)
{
    InitMaterializedSRF(fcinfo, 0);
    catch_up_log();
    for (int i = 0; i < txn_table_extent(); i++)
    {
        ResultRow row = {0};
        Txn txn;

        shared_lock(LOCK_TRANSACTIONS, LW_SHARED);
        txn = *txn_table_entry(i);
        shared_unlock(LOCK_TRANSACTIONS);
        if (txn.state == TXN_FREE || txn.chain.first_lsn == NO_LSN)
            continue;
        result_add_xid(&row, txn.xid);
        result_add(&row, Int32GetDatum(txn.pid), txn.pid != 0);
        result_add_text(&row, state_name(&txn));
        result_add_lsn(&row, txn.chain.first_lsn);
        result_add_lsn(&row, txn.chain.last_lsn);
        result_add_lsn(&row, txn.chain.undo_next_lsn);
        result_emit(fcinfo, &row);
    }
    return (Datum) 0;
}

PG_FUNCTION_INFO_V1(walrec_dirty_pages);

Datum
walrec_dirty_pages(PG_FUNCTION_ARGS)
{
    int count;
    DirtyPage *pages = dirty_pages_copy(&count);

    InitMaterializedSRF(fcinfo, 0);
    dirty_pages_sort(pages, count);
    for (int i = 0; i < count; i++)
    {
        Buffer buffer = page_pin_if_cached(pages[i].file, pages[i].block);
        ResultRow row = {0};
        Lsn lsn;

        if (!BufferIsValid(buffer))
            continue;
        LockBuffer(buffer, BUFFER_LOCK_SHARE);
        lsn = page_lsn(BufferGetPage(buffer));
        UnlockReleaseBuffer(buffer);
        result_add_page(&row, pages[i].file, pages[i].block);
        result_add_lsn(&row, pages[i].rec_lsn);
        result_add_lsn(&row, lsn);
        result_emit(fcinfo, &row);
    }
    return (Datum) 0;
}

PG_FUNCTION_INFO_V1(walrec_stats);

Datum
walrec_stats(PG_FUNCTION_ARGS)
{
    bool has_log = catch_up_log();
    Master master = master_get();
    Lsn oldest_lsn = log_oldest_lsn();
    Lsn insert_lsn = log_insert_lsn();
    ResultRow row = {0};

    InitMaterializedSRF(fcinfo, 0);
    result_add_count(&row, (int64) (insert_lsn - oldest_lsn));
    result_add_text(&row, has_log ? discard_describe_holder() : "nothing");
    result_add_lsn(&row, oldest_lsn);
    result_add_lsn(&row, insert_lsn);
    result_add_lsn(&row, horizon_lsn());
    result_add_lsn(&row, master.checkpoint_lsn);
    result_add_lsn(&row, master.redo_lsn);
    result_add_count(&row, (int64) counter_read(COUNT_UPDATES_IN_PLACE));
    result_add_count(&row, (int64) counter_read(COUNT_UPDATES_MOVED));
    result_add(&row, Float8GetDatum(append_exclusive_nanoseconds()),
               append_exclusive_nanoseconds() > 0);
    result_emit(fcinfo, &row);
    return (Datum) 0;
}

PG_FUNCTION_INFO_V1(walrec_indexed_updates);

Datum
walrec_indexed_updates(PG_FUNCTION_ARGS)
{
    ResultRow row = {0};

    InitMaterializedSRF(fcinfo, 0);
    result_add_count(&row, (int64) counter_read(COUNT_UPDATES_SAME_KEYS));
    result_add_count(&row, (int64) counter_read(COUNT_UPDATES_NEW_KEYS));
    result_emit(fcinfo, &row);
    return (Datum) 0;
}

PG_FUNCTION_INFO_V1(walrec_last_recovery);

Datum
walrec_last_recovery(PG_FUNCTION_ARGS)
{
    static const char *const modes[] = {"clean", "crash", "continuous"};
    ResultRow row = {0};
    RestartReport report;
    bool has_log = restart_finish(false);

    InitMaterializedSRF(fcinfo, 0);
    report = *restart_report;
    result_add_text(&row, modes[report.mode]);
    result_add(&row, TimestampTzGetDatum(report.started_at), report.started_at != 0);
    result_add_count(&row, report.redo_applied);
    result_add_count(&row, report.redo_skipped);
    result_add_count(&row, report.torn_pages);
    result_add_count(&row, report.losers);
    result_add_count(&row, report.clrs_written);
    result_add(&row, BoolGetDatum(report.undo_done || !has_log), true);
    result_add_lsn(&row, report.checkpoint_lsn);
    result_add_lsn(&row, report.analysis_start_lsn);
    result_add_lsn(&row, report.redo_start_lsn);
    result_add_lsn(&row, report.end_lsn);
    result_add_lsn(&row, report.undo_reach_lsn);
    result_add_lsn(&row, report.undo_end_lsn);
    result_add_count(&row, report.analysis_records);
    result_add_count(&row, report.dirty_pages);
    result_add(&row, Float8GetDatum(report.analysis_ms), true);
    result_add(&row, Float8GetDatum(report.redo_ms), true);
    result_add(&row, Float8GetDatum(report.undo_ms), report.undo_done);
    result_add_count(&row, report.trace_dropped);
    result_emit(fcinfo, &row);
    return (Datum) 0;
}

static ResultRow
trace_row(int step, const TraceEntry *entry)
{
    static const char *const actions[TRACE_ACTION_COUNT] = {
        [TRACE_TRANSACTION] = "transaction",
        [TRACE_DIRTY_PAGE] = "dirty page",
        [TRACE_NOT_IN_TABLE] = "page not in the table",
        [TRACE_REC_LSN_LATER] = "recLSN later",
        [TRACE_PAGE_LSN_LATER] = "pageLSN later",
        [TRACE_PAGE_GONE] = "page gone",
        [TRACE_APPLIED] = "applied",
        [TRACE_TORN_PAGE] = "torn page",
        [TRACE_COMPENSATED] = "compensated",
        [TRACE_FOLLOWED_CLR] = "followed CLR",
        [TRACE_NOTHING_TO_UNDO] = "nothing to undo",
        [TRACE_ENDED] = "ended",
    };
    bool in_analysis = entry->action < TRACE_NOT_IN_TABLE;
    bool in_undo = entry->action >= TRACE_COMPENSATED;
    ResultRow row = {0};

    result_add(&row, Int32GetDatum(step), true);
    result_add_text(&row, in_analysis ? "analysis" : in_undo ? "undo" : "redo");
    result_add_text(&row, actions[entry->action]);
    result_add_lsn(&row, entry->lsn);
    result_add_xid(&row, entry->xid);
    result_add_page(&row, entry->file, entry->block);
    result_add_lsn(&row, entry->first_lsn);
    result_add_lsn(&row, entry->rec_lsn);
    result_add_lsn(&row, entry->page_lsn);
    result_add_lsn(&row, entry->undo_next_lsn);
    result_add_lsn(&row, entry->clr_lsn);
    return row;
}

PG_FUNCTION_INFO_V1(walrec_recovery_trace);

Datum
walrec_recovery_trace(PG_FUNCTION_ARGS)
{
    const TraceEntry *entries;
    int count;

    InitMaterializedSRF(fcinfo, 0);
    restart_finish(false);
    entries = report_trace_entries(&count);
    for (int i = 0; i < count; i++)
    {
        ResultRow row = trace_row(i + 1, &entries[i]);

        result_emit(fcinfo, &row);
    }
    return (Datum) 0;
}
