#include "txn/version.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "storage/procarray.h"
#include "utils/snapmgr.h"

#include "log/read.h"
#include "txn/open_writers.h"

#define CACHE_SLOTS 1024

/* Rows have no hint bits; this cache stands in for them. */
typedef struct CachedCommit
{
    TransactionId xid;
    Lsn settled_lsn; /* when it was learnt */
} CachedCommit;

static CachedCommit commits[CACHE_SLOTS];

RowVersion
version_resolve(RowVersion header, Lsn floor)
{
    while ((header.flags & ROW_INDIRECT) && header.lsn >= floor)
    {
        const LogRecord *record = log_read_often(header.lsn);

        if (record == NULL)
        {
            if (header.flags & ROW_ANCIENT)
                header.lsn = NO_LSN;
            break;
        }
        if (record->type != RECORD_LOCK && record->type != RECORD_CLR)
            log_report_damage(header.lsn, "A row expects a LOCK or CLR record here.");
        header.lsn = record->before.lsn;
        header.flags &= ~(ROW_INDIRECT | ROW_LOCKERS | ROW_ANCIENT);
        header.flags |= record->before.flags & (ROW_INDIRECT | ROW_ANCIENT);
    }
    return header;
}

uint8
version_flags_under_lock(RowVersion version)
{
    return version.flags | ROW_LOCKERS | ROW_INDIRECT |
           (horizon_is_ancient(version) ? ROW_ANCIENT : 0);
}

void
version_walk_begin_brief(VersionWalk *walk, const char *row)
{
    walk->version = row_header(row);
    walk->successor = (RowVersion){0};
    walk->body = row_body(row);
    walk->page = NULL;
    walk->brief = true;
    walk->spare_body = 0;
}

void
version_walk_begin(VersionWalk *walk, const char *row, bool rebuild_bodies)
{
    version_walk_begin_brief(walk, row);
    walk->brief = false;
    if (walk->version.flags & ROW_INDIRECT)
        walk->version = version_resolve(walk->version, horizon_lsn());
    if (!rebuild_bodies)
        walk->body = (Bytes){NULL, 0};
}

void
version_walk_set_body(VersionWalk *walk, Bytes body)
{
    walk->body =
        (Bytes){memmove(walk->bodies[walk->spare_body].bytes, body.data, body.size), body.size};
    walk->spare_body ^= 1;
}

void
version_walk_leave_page(VersionWalk *walk)
{
    if (walk->page == NULL || version_fate(walk->version) != FATE_COMMITTED)
        return;
    version_walk_set_body(walk, walk->body);
    page_unlock(walk->page);
    walk->page = NULL;
}

WalkStep
version_walk_back(VersionWalk *walk)
{
    LogRecord *record = &walk->record;
    Lsn lsn = walk->version.lsn;

    if (walk->version.flags & ROW_FIRST)
        return WALK_AT_FIRST;
    if ((walk->version.flags & ROW_INDIRECT) || !log_read_retained(lsn, record, &walk->buffer))
        return WALK_DISCARDED;
    if ((record->type != RECORD_UPDATE && record->type != RECORD_LOAD) ||
        !TransactionIdIsValid(record->before.xid))
        log_report_damage(lsn, "A row expects the record of an update or delete here.");

    if (walk->body.size > 0 && record->before_image.size > 0)
    {
        walk->body =
            before_image_apply(record->before_image, walk->body, &walk->bodies[walk->spare_body]);
        walk->spare_body ^= 1;
        if (walk->body.size == 0)
            log_report_damage(lsn, "The before image does not fit its row.");
    }
    walk->successor = walk->version;
    walk->version = record->before;
    if (walk->version.flags & ROW_INDIRECT)
        walk->version = version_resolve(walk->version, horizon_lsn());
    return WALK_STEPPED;
}

bool
version_walk_back_or_fail(VersionWalk *walk)
{
    WalkStep step = version_walk_back(walk);

    if (step == WALK_DISCARDED)
        ereport(
            ERROR, errcode(ERRCODE_SNAPSHOT_TOO_OLD), errmsg("snapshot too old"),
            errdetail("The row version that it needs has left the walrec log."),
            errhint("Retry the transaction, or raise walrec.max_log_size%s.",
                    RecoveryInProgress() ? " on the primary, or use hot_standby_feedback" : ""));
    return step == WALK_STEPPED;
}

bool
version_first_written_by(const char *row, TransactionId xid)
{
    VersionWalk walk;
    WalkStep step;

    version_walk_begin(&walk, row, false);
    while ((step = version_walk_back(&walk)) == WALK_STEPPED)
        continue;
    return step == WALK_DISCARDED || walk.version.xid == xid;
}

/*
 * An entry serves only until the settled LSN moves. No xid can come round again meanwhile: a
 * writer that holds the LSN back holds back the xid horizon too.
 */
static inline bool
known_committed(TransactionId xid, Lsn settled)
{
    const CachedCommit *cached = &commits[xid % CACHE_SLOTS];

    return cached->xid == xid && cached->settled_lsn == settled;
}

/* For an xid that is no longer running. */
static bool
did_commit(TransactionId xid, Lsn settled)
{
    if (!TransactionIdDidCommit(xid))
        return false;
    commits[xid % CACHE_SLOTS] = (CachedCommit){xid, settled};
    return true;
}

Fate
version_fate(RowVersion version)
{
    Lsn settled = settled_lsn();

    if (version.lsn < settled || known_committed(version.xid, settled))
        return FATE_COMMITTED;
    if (TransactionIdIsCurrentTransactionId(version.xid))
        return FATE_OWN;
    if (open_writers_exclude(version))
        return FATE_COMMITTED;
    if (TransactionIdIsInProgress(version.xid))
        return FATE_RUNNING;
    return did_commit(version.xid, settled) ? FATE_COMMITTED : FATE_ABORTED;
}

static inline bool
is_surely_committed(RowVersion version, Lsn settled)
{
    return version.lsn < settled || known_committed(version.xid, settled) ||
           open_writers_exclude(version);
}

/* A lock's LSN is above the version's own, which errs on the safe side in each test. */
Lsn
version_visible_below(RowVersion header, Snapshot snapshot)
{
    if (header.flags & ROW_ANCIENT)
        return NO_LSN;
    if (!TransactionIdPrecedes(header.xid, snapshot->xmin))
    {
        if (TransactionIdIsCurrentTransactionId(header.xid))
            return commands_earlier_below(snapshot->curcid);
        if (XidInMVCCSnapshot(header.xid, snapshot))
            return NO_LSN;
    }
    return is_surely_committed(header, settled_lsn()) ? PG_UINT64_MAX : NO_LSN;
}

bool
version_visible(RowVersion version, Snapshot snapshot)
{
    Lsn settled;

    if (version.lsn < horizon_lsn())
        return true;
    settled = settled_lsn();
    if (version.lsn >= settled && TransactionIdIsCurrentTransactionId(version.xid))
        return version.lsn < commands_earlier_below(snapshot->curcid) ||
               version_command(version) < snapshot->curcid;
    if (XidInMVCCSnapshot(version.xid, snapshot))
        return false;
    return is_surely_committed(version, settled) || did_commit(version.xid, settled);
}

bool
version_visible_to_all(RowVersion version, TransactionId oldest_xmin)
{
    return version.lsn < horizon_lsn() || (TransactionIdPrecedes(version.xid, oldest_xmin) &&
                                           version_fate(version) == FATE_COMMITTED);
}
