#include "recovery/replay.h"

#include "access/xlog.h"
#include "access/xlog_internal.h"
#include "access/xlogprefetcher.h"
#include "access/xlogrecovery.h"
#include "access/xlogutils.h"
#include "common/controldata_utils.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "log/read.h"
#include "recover_error.h"
#include "recovery/discard.h"
#include "recovery/future_copy.h"
#include "recovery/missing.h"
#include "recovery/redo.h"
#include "recovery/redo_page.h"
#include "recovery/report.h"
#include "recovery/restart.h"
#include "recovery/server_replay.h"
#include "recovery/standby.h"
#include "recovery/unmounted.h"
#include "recovery/wal_reset.h"
#include "test_point.h"

static bool deferring;
static XLogRecPtr replayed_to;
static DirtyTable *analysed_pages;

/* The first record that redo may need: the server's checkpoint put all before it on disk. */
static Lsn first_pending_lsn;

static bool
is_plain_crash(void)
{
    bool crc_matches;
    ControlFileData *control = get_controlfile(DataDir, &crc_matches);
    bool plain = crc_matches && !ArchiveRecoveryRequested && !InArchiveRecovery &&
                 XLogRecPtrIsInvalid(control->minRecoveryPoint) &&
                 control->wal_level > WAL_LEVEL_MINIMAL;

    pfree(control);
    return plain;
}

static void
note_drop(RelFileLocator file)
{
    missing_note_drop(file, deferring);
}

/* From the consistent point on, the disk holds nothing that the replay has yet to get to. */
static void
report_if_consistent(void)
{
    if (reachedConsistency)
        missing_report();
}

static void
begin_replay(void)
{
    static const ServerEvents events = {note_drop, future_copy_check, report_if_consistent};

    server_replay_listen(&events);
    unmounted_note_all();
    deferring = is_plain_crash();
    restart_report->mode = deferring ? RESTART_CRASH : RESTART_CONTINUOUS;
    restart_report->started_at = GetCurrentTimestamp();
}

/* The server's replay is about to rewind a table file, or has: no dirty page table holds now. */
static void
stop_deferring(void)
{
    if (deferring && first_pending_lsn != NO_LSN)
    {
        restart_report->mode = RESTART_CONTINUOUS;
        redo_run(NULL, first_pending_lsn, log_insert_lsn(), replayed_to);
    }
    deferring = false;
}

static void
meet_first_append(Lsn lsn)
{
    first_pending_lsn = lsn;
    wal_reset_note_use();
    missing_begin_redo(lsn);
    restart_report->mode = deferring ? RESTART_CRASH : RESTART_CONTINUOUS;
    restart_report->redo_start_lsn = lsn;

    /* The server would ask the kernel for a table page at each record, since none gets read. */
    if (deferring)
    {
        recovery_prefetch = RECOVERY_PREFETCH_OFF;
        XLogPrefetchReconfigure();
    }
}

static void
decode_appended(Bytes records, int offset, Lsn first_lsn, LogRecord *record)
{
    Bytes encoded = {records.data + offset, record_claimed_size(records.data + offset)};

    if (encoded.size > records.size - offset || !record_decode(encoded, first_lsn + offset, record))
        log_report_damage(first_lsn + offset, "The record does not match its checksum.");
}

static void
redo_appended(Bytes records, Lsn first_lsn)
{
    TimestampTz started_at = GetCurrentTimestamp();
    LogRecord record;

    for (int offset = 0; offset < records.size; offset += record.size)
    {
        decode_appended(records, offset, first_lsn, &record);
        if (record.type == RECORD_TRUNCATE && TransactionIdIsValid(record.xid))
            redo_page_empty_file(record.file);
        redo_record(&record, NULL, replayed_to);
    }
    restart_report->redo_ms += milliseconds_since(started_at);
}

static void
replay_append(XLogReaderState *carrier)
{
    RecordBuffer buffer;
    CarriedRecords carried = carrier_records(carrier, &buffer);
    Bytes records = carried.bytes;
    Lsn lsn = carried.lsn;
    LogRecord record;

    /* Before even the map changes. A record that changes a page has a carrier to itself. */
    if (standbyState != STANDBY_DISABLED)
    {
        decode_appended(records, 0, lsn, &record);
        standby_before_redo(&record);
    }
    carrier_replay_append(carrier, &carried);

    if (carrier_is_checked(carrier) || record_claimed_type(records.data) == RECORD_TRUNCATE)
        stop_deferring();
    if (first_pending_lsn == NO_LSN)
        meet_first_append(lsn);
    pg_atomic_write_u64(&log_bounds->insert_lsn, lsn + records.size);
    if (!deferring)
        redo_appended(records, lsn);
}

static void
replay_master(XLogReaderState *carrier)
{
    static Lsn discarded_to = NO_LSN;
    Master master = master_replay(carrier);

    horizon_follow(master.horizon, master.settled_lsn);
    if (master.oldest_lsn <= discarded_to)
        return;
    standby_before_discard(master.oldest_lsn);

    /* As for a dropped table: a restart must not be open before it has got here again. */
    XLogFlush(carrier->EndRecPtr);
    discard_segments(master.oldest_lsn);
    discarded_to = master.oldest_lsn;
    if (first_pending_lsn != NO_LSN)
        first_pending_lsn = Max(first_pending_lsn, master.oldest_lsn);
}

static void
replay_carrier(XLogReaderState *carrier)
{
    replayed_to = carrier->EndRecPtr;
    switch (carrier_kind(carrier))
    {
        case CARRIER_APPEND_V1:
        case CARRIER_RECORD:
        case CARRIER_CHANGE:
        case CARRIER_LOCKING:
        case CARRIER_TIDYING:
        case CARRIER_COMMITS:
            replay_append(carrier);
            break;
        case CARRIER_MASTER:
            replay_master(carrier);
            break;
        case CARRIER_MARKER:
            stop_deferring();
            break;
        case CARRIER_LOGICAL:
            break;
        default:
            ereport(FATAL, errmsg("unknown kind of walrec carrier: %u", carrier_kind(carrier)),
                    errhint("Install the walrec release that wrote this WAL."));
    }
    report_if_consistent();
}

static void
analyse(void)
{
    if (!setting_salvage && master_load())
        analysed_pages = restart_analyse();
}

static void
end_replay(void)
{
    MemoryContext memory =
        AllocSetContextCreate(CurrentMemoryContext, "walrec restart", ALLOCSET_DEFAULT_SIZES);
    MemoryContext outer = MemoryContextSwitchTo(memory);

    /*
     * Damage in the older log must not keep the rest of the cluster down. Redo can do without the
     * table; walrec tables stay closed, since each use tries analysis again and gets the error.
     */
    run_catching_errors(analyse, WARNING);
    if (deferring && first_pending_lsn != NO_LSN)
        redo_run(analysed_pages, first_pending_lsn, log_insert_lsn(), replayed_to);
    missing_report();
    unmounted_forget_all();
    redo_page_report_broken();
    if (analysed_pages)
    {
        restart_log_redo();
        test_point(POINT_REDO_AFTER);
    }
    MemoryContextSwitchTo(outer);
    MemoryContextDelete(memory);
}

const CarrierHandlers replay_handlers = {begin_replay, replay_carrier, end_replay};
