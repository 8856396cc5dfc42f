#include "txn/points.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/lock.h"
#include "storage/procarray.h"
#include "utils/timestamp.h"

#include "log/append.h"
#include "log/read.h"
#include "settings.h"
#include "txn/txn_table.h"

#define POINT_INTERVAL_MS 1000

/* Changed under LOCK_POINTS, and read without it. */
typedef struct PointsState
{
    int seconds;           /* walrec.history, as the process that loaded it last has it */
    TimestampTz loaded_at; /* when that was */
    TransactionId first_recording_xid; /* of those that began after the setting was turned on */
    Lsn newest_lsn;
    Lsn known_lsn; /* the same, or the record that turned history off */
    Lsn needed_lsn;
    bool log_searched;
    bool commit_pending; /* needs no lock */
} PointsState;

static volatile PointsState *state;
static TransactionId unrecorded_xid;

/* The worker's own. */
static Lsn watched_lsn;
static TimestampTz watched_time;
static bool holds_older_points;

bool
points_are_wanted(void)
{
    return state->seconds > 0 || state->newest_lsn != NO_LSN;
}

Lsn
points_newest_lsn(void)
{
    return state->newest_lsn;
}

Lsn
points_needed_lsn(void)
{
    Lsn lsn;

    shared_lock(LOCK_POINTS, LW_SHARED);
    lsn = state->newest_lsn != NO_LSN ? state->needed_lsn : PG_UINT64_MAX;
    shared_unlock(LOCK_POINTS);
    return lsn;
}

static inline bool
is_retained(const HistoryPoint *point)
{
    return point->lsn != NO_LSN && point->settled_lsn >= log_oldest_lsn();
}

static bool
is_retained_and_after(const HistoryPoint *point, const void *time)
{
    return is_retained(point) && point->time > *(const TimestampTz *) time;
}

/* The last point before the period stands for the period's start, however old it is. */
HistoryPoint
points_oldest_readable(TimestampTz now)
{
    HistoryPoint newest = point_read(state->newest_lsn);
    TimestampTz start = now - newest.seconds * USECS_PER_SEC;
    PointPair pair = point_search(newest.lsn, is_retained_and_after, &start);

    return is_retained(&pair.earlier) ? pair.earlier : pair.later;
}

static void
release_old_points(void)
{
    HistoryPoint oldest = points_oldest_readable(GetCurrentTimestamp());

    if (oldest.lsn != NO_LSN)
        state->needed_lsn = oldest.settled_lsn;
    holds_older_points = oldest.lsn != state->newest_lsn;
}

static int
compare_ages(const void *left, const void *right)
{
    uint32 a = *(const uint32 *) left;
    uint32 b = *(const uint32 *) right;

    return (a > b) - (a < b);
}

/* In this order, settled_lsn and the time both err on the safe side of the snapshot. */
static void
take_snapshot(HistoryPoint *point)
{
    RunningTransactions running;

    state->commit_pending = false;
    pg_memory_barrier();
    point->settled_lsn = txn_table_oldest_lsn(false, NULL);
    running = GetRunningTransactionData();
    point->next_xid = TransamVariables->nextXid;
    LWLockRelease(ProcArrayLock);
    LWLockRelease(XidGenLock);
    point->time = GetCurrentTimestamp();

    point->running_count = running->xcnt;
    point->running_ages = palloc(sizeof(uint32) * running->xcnt);
    for (int i = 0; i < running->xcnt; i++)
        point->running_ages[i] = running->nextXid - running->xids[i];
    qsort(point->running_ages, running->xcnt, sizeof(uint32), compare_ages);
}

/* Whoever changes a table's file or parent holds an exclusive lock on it until the end. */
static TransactionId
find_unrecorded_change(void)
{
    TransactionId own = GetTopTransactionIdIfAny();
    int count;
    xl_standby_lock *locks = GetRunningTransactionLocks(&count);
    TransactionId found = own == unrecorded_xid ? own : InvalidTransactionId;

    for (int i = 0; i < count; i++)
        if (locks[i].xid != own && TransactionIdPrecedes(locks[i].xid, state->first_recording_xid))
            found = locks[i].xid;
    pfree(locks);
    return found;
}

/* Under LOCK_POINTS. With zero seconds, it logs the record that turns history off. */
static HistoryPoint
append_point(int seconds)
{
    HistoryPoint previous = point_read(state->newest_lsn);
    HistoryPoint point = {.seconds = seconds};
    LogRecord record = {.type = RECORD_POINT};

    if (seconds > 0)
    {
        take_snapshot(&point);
        point.time = Max(point.time, previous.time + 1);
        point_link(&point, &previous);
    }
    record.data = point_encode(&point);
    if (record.data.size == 0)
    {
        ereport(WARNING, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("walrec history must start afresh"),
                errdetail("A history point has no room for %d running transactions.",
                          point.running_count));
        point = (HistoryPoint){0};
        record.data = point_encode(&point);
    }
    XLogSetAsyncXactLSN(append_record(&record, NULL));
    point.lsn = point.seconds > 0 ? record.lsn : NO_LSN;
    if (previous.lsn == NO_LSN)
        state->needed_lsn = point.settled_lsn;
    state->known_lsn = record.lsn;
    state->newest_lsn = point.lsn;
    return point;
}

HistoryPoint
points_log(TransactionId *awaited)
{
    HistoryPoint point = {0};

    shared_lock(LOCK_POINTS, LW_EXCLUSIVE);
    *awaited = state->seconds > 0 && state->newest_lsn == NO_LSN ? find_unrecorded_change()
                                                                 : InvalidTransactionId;
    if (points_are_wanted() && !TransactionIdIsValid(*awaited))
        point = append_point(state->seconds);
    shared_unlock(LOCK_POINTS);
    return point;
}

/* Processes reload one by one, so for a moment they disagree. The clock may have been set back. */
static bool
adopt_setting(void)
{
    bool adopts;

    shared_lock(LOCK_POINTS, LW_EXCLUSIVE);
    adopts = PgReloadTime >= state->loaded_at || state->loaded_at > GetCurrentTimestamp();
    if (adopts)
    {
        state->seconds = setting_history;
        state->loaded_at = PgReloadTime;
        pg_memory_barrier();
        state->first_recording_xid = ReadNextTransactionId();
    }
    shared_unlock(LOCK_POINTS);
    return adopts;
}

void
points_follow_setting(void)
{
    TransactionId awaited;

    if (unlikely(setting_history != state->seconds) && adopt_setting())
        points_log(&awaited);
}

void
points_log_in_checkpoint(void)
{
    TransactionId awaited;

    points_follow_setting();
    if (!points_are_wanted() || points_log(&awaited).lsn == NO_LSN)
        return;

    /* The worker does it more often, but single-user mode has none. */
    shared_lock(LOCK_POINTS, LW_EXCLUSIVE);
    release_old_points();
    shared_unlock(LOCK_POINTS);
}

static bool
point_is_due(void)
{
    TimestampTz now = GetCurrentTimestamp();
    Lsn newest_lsn = state->newest_lsn;

    if (newest_lsn == NO_LSN || state->seconds == 0)
        return true;
    if (watched_lsn != newest_lsn)
    {
        watched_lsn = newest_lsn;
        watched_time = Min(point_read(newest_lsn).time, now);
    }

    /* Log without commits brings a point too, or the last one would hold all of it. */
    return (state->commit_pending || log_insert_lsn() - newest_lsn > LOG_SEGMENT_CAPACITY) &&
           TimestampDifferenceExceeds(watched_time, now, POINT_INTERVAL_MS);
}

void
points_keep_up(void)
{
    TransactionId awaited;

    points_follow_setting();
    if (!points_are_wanted())
        return;
    if (point_is_due())
        points_log(&awaited);
    shared_lock(LOCK_POINTS, LW_EXCLUSIVE);
    release_old_points();
    shared_unlock(LOCK_POINTS);
}

long
points_longest_nap(void)
{
    if (!points_are_wanted())
        return -1;
    if (state->newest_lsn == NO_LSN || state->commit_pending)
        return POINT_INTERVAL_MS / 10;
    return holds_older_points ? POINT_INTERVAL_MS : -1;
}

void
points_note_commit(void)
{
    if (state->seconds > 0 && !state->commit_pending)
        state->commit_pending = true;
}

void
points_note_unrecorded_change(void)
{
    unrecorded_xid = GetTopTransactionId();
}

void
points_note_record(const LogRecord *record)
{
    HistoryPoint point;

    if (record->type != RECORD_POINT)
        return;
    point = point_decode(record);
    shared_lock(LOCK_POINTS, LW_EXCLUSIVE);
    if (point.lsn > state->known_lsn)
    {
        state->known_lsn = point.lsn;
        state->newest_lsn = point.seconds > 0 ? point.lsn : NO_LSN;
    }
    shared_unlock(LOCK_POINTS);
    if (point.running_ages)
        pfree(point.running_ages);
}

void
points_search_log(Lsn checkpoint_lsn)
{
    Lsn end = log_insert_lsn();
    RecordBuffer buffer;
    LogRecord record;
    LogRecord last = {0};
    RecordBuffer last_buffer;

    if (state->log_searched || state->known_lsn != NO_LSN)
        return;

    /* Should replay discard this stretch meanwhile, it has met a later checkpoint's point. */
    for (Lsn lsn = Max(checkpoint_lsn, LOG_FIRST_LSN);
         lsn < end && log_read_retained(lsn, &record, &buffer); lsn += record.size)
    {
        CHECK_FOR_INTERRUPTS();
        if (record.type == RECORD_POINT && !log_read_retained(lsn, &last, &last_buffer))
            return;
    }
    points_note_record(&last);
    state->log_searched = true;
}

static Size
area_size(void)
{
    return sizeof(PointsState);
}

static void
area_attach(void *memory)
{
    state = memory;
}

const SharedArea points_area = {"walrec history points", area_size, area_attach};
