#include "history/moment.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "utils/timestamp.h"

#include "log/segment.h"
#include "recovery/master.h"
#include "recovery/restart.h"
#include "settings.h"
#include "txn/points.h"

/* A standby goes by the primary's setting, which the points carry. */
static void
catch_up(bool create_log)
{
    if (!restart_finish(create_log && setting_history > 0))
        return;
    if (RecoveryInProgress())
        points_search_log(master_get().checkpoint_lsn);
    else
        points_follow_setting();
}

pg_noreturn static void
report_off(void)
{
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("walrec history is off, so there is no readable time"),
            errhint("Set walrec.history%s and reload. The past is kept from then on.",
                    RecoveryInProgress() ? " on the primary" : ""));
    pg_unreachable();
}

static HistoryPoint
log_point_or_fail(void)
{
    TransactionId awaited;
    HistoryPoint point = points_log(&awaited);

    if (TransactionIdIsValid(awaited))
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("walrec history has no readable time yet"),
                errdetail("Transaction %u began to alter a table while history was off.", awaited),
                errhint("History begins when that transaction ends."));
    if (point.lsn == NO_LSN)
        report_off();
    return point;
}

void
moment_require_log(void)
{
    if (setting_salvage)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("history and page repair need the walrec log, which is not used while "
                       "walrec.salvage is on"));
}

void
moment_require_history(void)
{
    moment_require_log();
    catch_up(true);
    if (points_newest_lsn() != NO_LSN)
        return;
    if (RecoveryInProgress() || !points_are_wanted())
        report_off();
    log_point_or_fail();
}

/* The period counts back from now(), so that a time computed from that stays within it. */
static HistoryPoint
oldest_readable(void)
{
    return points_oldest_readable(GetCurrentTransactionStartTimestamp());
}

static const char *
describe_oldest(const HistoryPoint *oldest)
{
    return oldest->lsn == NO_LSN
               ? "there is no readable time yet"
               : psprintf("the oldest readable time is %s", timestamptz_to_str(oldest->time));
}

pg_noreturn static void
report_too_old(const char *what)
{
    HistoryPoint oldest = oldest_readable();

    ereport(ERROR, errcode(ERRCODE_SNAPSHOT_TOO_OLD),
            errmsg("walrec history does not reach back to %s: %s", what, describe_oldest(&oldest)),
            errhint("History begins when walrec.history is set, and is kept for that long unless "
                    "walrec.max_log_size cuts it short."));
    pg_unreachable();
}

void
moment_report_discarded(void)
{
    report_too_old("that time any more");
}

static bool
is_readable(const HistoryPoint *point)
{
    HistoryPoint oldest = oldest_readable();

    return oldest.lsn != NO_LSN && point->lsn >= oldest.lsn;
}

static bool
is_after_time(const HistoryPoint *point, const void *time)
{
    return point->time > *(const TimestampTz *) time;
}

HistoryPoint
moment_at(TimestampTz time)
{
    HistoryPoint point;

    moment_require_history();
    point = point_search(points_newest_lsn(), is_after_time, &time).earlier;
    if (!is_readable(&point))
        report_too_old(pstrdup(timestamptz_to_str(time)));
    return point;
}

static bool
is_after_xid(const HistoryPoint *point, const void *argument)
{
    FullTransactionId xid = *(const FullTransactionId *) argument;

    return FullTransactionIdPrecedes(xid, point->next_xid) &&
           point_follows_xid(point, XidFromFullTransactionId(xid));
}

HistoryPoint
moment_before_end_of(FullTransactionId xid)
{
    HistoryPoint point;

    moment_require_history();
    point = point_search(points_newest_lsn(), is_after_xid, &xid).earlier;
    if (!is_readable(&point))
        report_too_old(psprintf("transaction %u", XidFromFullTransactionId(xid)));
    return point;
}

static bool
is_after_record(const HistoryPoint *point, const void *argument)
{
    const LogRecord *record = argument;

    return point_follows_record(point, record->lsn, record->top_xid);
}

HistoryPoint
moment_after(Lsn lsn, TransactionId top_xid)
{
    LogRecord record = {.lsn = lsn, .top_xid = top_xid};

    return point_search(points_newest_lsn(), is_after_record, &record).later;
}

void
moment_report_barrier(const char *table, const char *reason, Lsn lsn, TransactionId top_xid)
{
    HistoryPoint oldest = moment_after(lsn, top_xid);

    /* The worker may be a second behind. */
    if (oldest.lsn == NO_LSN && !RecoveryInProgress())
    {
        log_point_or_fail();
        oldest = moment_after(lsn, top_xid);
    }
    ereport(ERROR, errcode(ERRCODE_SNAPSHOT_TOO_OLD),
            errmsg("the history of table \"%s\" does not reach back to that time: %s", table,
                   describe_oldest(&oldest)),
            errdetail("Transaction %u %s.", top_xid, reason));
    pg_unreachable();
}

PG_FUNCTION_INFO_V1(walrec_history_point);

Datum
walrec_history_point(PG_FUNCTION_ARGS)
{
    HistoryPoint point;

    PreventCommandDuringRecovery("walrec_history_point()");
    moment_require_history();
    point = log_point_or_fail();
    XLogFlush(XactLastRecEnd);
    PG_RETURN_TIMESTAMPTZ(point.time);
}

PG_FUNCTION_INFO_V1(walrec_oldest_readable_time);

Datum
walrec_oldest_readable_time(PG_FUNCTION_ARGS)
{
    HistoryPoint oldest;

    catch_up(false);
    oldest = oldest_readable();
    if (oldest.lsn == NO_LSN)
        PG_RETURN_NULL();
    PG_RETURN_TIMESTAMPTZ(oldest.time);
}
