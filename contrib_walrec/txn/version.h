/*
 * A row's versions, newest first: the one on the page, then those its log records lead back to.
 * The caller holds the page lock, so no undo can pull a version away. Behind a committed version
 * there is nothing to undo, and a walk can go on without it.
 */
#ifndef WALREC_TXN_VERSION_H
#define WALREC_TXN_VERSION_H

#include "page/buffer.h"
#include "page/row.h"
#include "txn/commands.h"
#include "txn/horizon.h"

#include "utils/snapshot.h"

/* What has become of a version's writer. */
typedef enum Fate
{
    FATE_COMMITTED,
    FATE_OWN,
    FATE_RUNNING,
    FATE_ABORTED /* and not yet undone */
} Fate;

typedef enum WalkStep
{
    WALK_STEPPED,
    WALK_AT_FIRST, /* the row did not exist before */
    WALK_DISCARDED /* the record has left the log; the walk stays where it was */
} WalkStep;

typedef struct VersionWalk
{
    RowVersion version;
    RowVersion successor;  /* the version that replaced it; xid is invalid for the newest */
    Bytes body;            /* empty unless the walk rebuilds bodies */
    LogRecord record;      /* after a step: the successor's record */
    const TablePage *page; /* if set, a long walk may unlock it, and then clears this */
    bool brief;            /* only the row's header was judged: its LSN may be a lock's */
    int spare_body;
    RowBuffer bodies[2];
    RecordBuffer buffer;
} VersionWalk;

/* Follows LOCK and CLR records to the version's own LSN, while they are not below floor. */
extern RowVersion version_resolve(RowVersion header, Lsn floor);

static inline RowVersion
row_version(const char *row)
{
    RowVersion header = row_header(row);

    return header.flags & ROW_INDIRECT ? version_resolve(header, horizon_lsn()) : header;
}

/* The row's flags once it points at a LOCK or CLR record that names this version. */
extern uint8 version_flags_under_lock(RowVersion version);

/* Starts at the newest version. The brief form takes the row's header for it, and cannot step. */
extern void version_walk_begin_brief(VersionWalk *walk, const char *row);
extern void version_walk_begin(VersionWalk *walk, const char *row, bool rebuild_bodies);
extern WalkStep version_walk_back(VersionWalk *walk);

/* Gives the walk its own copy of a body. */
extern void version_walk_set_body(VersionWalk *walk, Bytes body);

/* Unlocks walk->page, if there is one and the rest of the walk can do without it. */
extern void version_walk_leave_page(VersionWalk *walk);

/* For a walk that a snapshot needs: a discarded record is "snapshot too old". */
extern bool version_walk_back_or_fail(VersionWalk *walk);

/* Whether this xid inserted the row, as far as the retained log can tell. */
extern bool version_first_written_by(const char *row, TransactionId xid);

extern Fate version_fate(RowVersion version);

/*
 * Judges a row's header without reading the log. The snapshot sees what that xid wrote below the
 * LSN returned, which is NO_LSN if it sees none of it or if it would take more to find out.
 */
extern Lsn version_visible_below(RowVersion header, Snapshot snapshot);

/* Whether an MVCC snapshot sees the change that made this version. */
extern bool version_visible(RowVersion version, Snapshot snapshot);

/* Whether it is committed and older than every snapshot, given their oldest xmin. */
extern bool version_visible_to_all(RowVersion version, TransactionId oldest_xmin);

#endif
