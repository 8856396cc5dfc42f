#include "row/visibility.h"

#include "access/subtrans.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "storage/predicate.h"
#include "storage/proc.h"

#include "log/read.h"
#include "row/statement.h"
#include "txn/lockers.h"
#include "txn/shortcut.h"

#define STEPS_UNDER_LOCK 256

static inline bool
at_tombstone(const VersionWalk *walk)
{
    return (walk->version.flags & ROW_DELETED) != 0;
}

static void
note_skipped_writer(Relation relation, RowVersion version, Snapshot snapshot)
{
    Fate fate = version_fate(version);

    if ((fate == FATE_COMMITTED || fate == FATE_RUNNING) &&
        TransactionIdFollowsOrEquals(version.xid, TransactionXmin))
    {
        TransactionId writer = SubTransGetTopmostTransaction(version.xid);

        if (TransactionIdFollowsOrEquals(writer, TransactionXmin))
            CheckForSerializableConflictOut(relation, writer, snapshot);
    }
}

/* The last versions that a walk has passed over, which are either all our own or all others'. */
typedef struct Passed
{
    Shortcut shortcut;
    Lsn extends; /* the start of the last shortcut taken among them */
    int steps;   /* those taken one by one */
    bool own;
} Passed;

/* Adds the walk's version, and then as many more as a shortcut from it allows. */
static inline void
pass_version(Passed *passed, VersionWalk *walk, Snapshot snapshot, bool serializable)
{
    Shortcut *span = &passed->shortcut;
    const Shortcut *known = shortcut_find(walk->version.lsn);

    if (walk->version.xid != span->to.xid)
    {
        bool own = TransactionIdIsCurrentTransactionId(walk->version.xid);

        if (span->from == NO_LSN || own != passed->own)
            *passed = (Passed){{walk->version.lsn}, .own = own};
    }
    passed->steps++;
    span->key_changes |= (walk->version.flags & ROW_KEY_CHANGE) != 0;
    if (known && (!serializable || known->noted_by == my_local_xid()) &&
        !version_visible(known->to, snapshot))
    {
        passed->extends = known->from;
        span->key_changes |= known->key_changes;
        shortcut_take(known, walk);
    }
    span->to = walk->version;
}

/* From a version that the snapshot does not see. */
static bool
walk_past_unseen(VersionWalk *walk, Snapshot snapshot, Relation serializable)
{
    Passed passed = {0};
    uint64 steps = 0;
    bool stepped;

    do
    {
        /* A hot row's chain has no bound, and must not hold up writers or a cancel. */
        if (++steps % STEPS_UNDER_LOCK == 0)
        {
            version_walk_leave_page(walk);
            CHECK_FOR_INTERRUPTS();
        }
        pass_version(&passed, walk, snapshot, serializable != NULL);

        /* As on heap, deleting a row that we never saw is no conflict; making a version is. */
        if (serializable && !at_tombstone(walk))
            note_skipped_writer(serializable, walk->version, snapshot);

        /* A body outlasts one step. */
        passed.shortcut.body = walk->body;
        stepped = version_walk_back_or_fail(walk);
    } while (stepped && !version_visible(walk->version, snapshot));

    if (passed.steps >= SHORTCUT_MIN_STEPS)
    {
        passed.shortcut.noted_by = serializable ? my_local_xid() : InvalidLocalTransactionId;
        shortcut_remember(&passed.shortcut, passed.extends);
    }
    return stepped;
}

static inline bool
walk_to_visible(VersionWalk *walk, Snapshot snapshot, Relation serializable)
{
    /* A transaction that is doomed already fails at the next row it meets, as on heap. */
    if (serializable && !CheckForSerializableConflictOutNeeded(serializable, snapshot))
        serializable = NULL;

    if (!version_visible(walk->version, snapshot) &&
        !walk_past_unseen(walk, snapshot, serializable))
        return false;
    if (serializable && (walk->successor.flags & ROW_DELETED))
        note_skipped_writer(serializable, walk->successor, snapshot);
    return true;
}

/* Sets *running to the writer that was passed over, if it may yet commit. */
static bool
walk_to_latest(VersionWalk *walk, TransactionId *running)
{
    Fate fate;

    *running = InvalidTransactionId;
    while ((fate = version_fate(walk->version)) != FATE_COMMITTED && fate != FATE_OWN)
    {
        if (fate == FATE_RUNNING)
            *running = walk->version.xid;
        if (!version_walk_back_or_fail(walk))
            return false;
    }
    return true;
}

/* A tombstone has the body of the version it ended, so that one can stand in for a lost record. */
static void
leave_tombstone(VersionWalk *walk)
{
    if (at_tombstone(walk) && version_walk_back(walk) == WALK_DISCARDED)
    {
        walk->successor = walk->version;
        walk->version = (RowVersion){NO_LSN, FrozenTransactionId, ROW_FIRST};
    }
}

static uint32
speculative_token(RowVersion version)
{
    RecordBuffer buffer;
    LogRecord record;

    if (!(version.flags & ROW_SPECULATIVE))
        return 0;
    log_read(version.lsn, &record, &buffer);
    return record.speculative_token;
}

static bool
walk_dirty(VersionWalk *walk, Snapshot snapshot)
{
    TransactionId running;
    bool exists = walk_to_latest(walk, &running);

    snapshot->xmin = exists ? InvalidTransactionId : running;
    snapshot->xmax = exists ? running : InvalidTransactionId;
    snapshot->speculativeToken = 0;
    if (exists)
        return !at_tombstone(walk);
    if (TransactionIdIsValid(running))
        snapshot->speculativeToken = speculative_token(walk->version);
    return TransactionIdIsValid(running);
}

bool
visibility_skip_aborted(VersionWalk *walk, const char *row, Fate *fate)
{
    version_walk_begin(walk, row, true);
    while ((*fate = version_fate(walk->version)) == FATE_ABORTED)
        if (!version_walk_back_or_fail(walk))
            return false;
    walk->successor = (RowVersion){0};
    return true;
}

bool
visibility_find(VersionWalk *walk, const char *row, Snapshot snapshot, Relation serializable)
{
    TransactionId running;
    Fate fate;

    version_walk_begin(walk, row, true);
    switch (snapshot->snapshot_type)
    {
        case SNAPSHOT_MVCC:
            return walk_to_visible(walk, snapshot, serializable) && !at_tombstone(walk);
        case SNAPSHOT_SELF:
            return walk_to_latest(walk, &running) && !at_tombstone(walk);
        case SNAPSHOT_DIRTY:
            return walk_dirty(walk, snapshot);
        case SNAPSHOT_NON_VACUUMABLE:
        case SNAPSHOT_ANY:
            if ((snapshot->snapshot_type == SNAPSHOT_NON_VACUUMABLE &&
                 visibility_is_dead(row, snapshot->vistest)) ||
                !visibility_skip_aborted(walk, row, &fate))
                return false;
            leave_tombstone(walk);
            return true;
        default:
            ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                    errmsg("reading a walrec table during logical decoding is not supported"),
                    errhint("A table with user_catalog_table must use heap."));
            pg_unreachable();
    }
}

/* Whether the row's own version is visible, and nothing is wanted of it that is in the log. */
static inline bool
header_suffices(Relation relation, RowVersion header, Snapshot snapshot)
{
    if (header.lsn < horizon_lsn())
        return true;
    return ((header.flags & ROW_ANCIENT) || header.lsn < version_visible_below(header, snapshot)) &&
           !statement_reads_row_past(relation);
}

const char *
visibility_walk_on_page(VersionWalk *walk, Relation relation, const TablePage *page, int slot,
                        Snapshot snapshot)
{
    Relation serializable = IsolationIsSerializable() ? relation : NULL;
    const char *row = page_row(page->data, slot);
    bool found;

    if (row == NULL || snapshot->snapshot_type != SNAPSHOT_MVCC)
        return row && visibility_find(walk, row, snapshot, serializable) ? row : NULL;
    version_walk_begin(walk, row, true);
    walk->page = page;
    found = walk_to_visible(walk, snapshot, serializable) && !at_tombstone(walk);
    if (walk->page == NULL)
        page_lock(page, BUFFER_LOCK_SHARE);
    return found ? page_row(page->data, slot) : NULL;
}

const char *
visibility_find_on_page(VersionWalk *walk, Relation relation, const TablePage *page, int slot,
                        Snapshot snapshot)
{
    const char *row = page_row(page->data, slot);

    if (row == NULL || snapshot->snapshot_type != SNAPSHOT_MVCC ||
        !header_suffices(relation, row_header(row), snapshot))
        return visibility_walk_on_page(walk, relation, page, slot, snapshot);

    /* For its side effect: a doomed transaction fails here. */
    if (IsolationIsSerializable())
        CheckForSerializableConflictOutNeeded(relation, snapshot);
    version_walk_begin_brief(walk, row);
    return at_tombstone(walk) ? NULL : row;
}

bool
visibility_find_named(VersionWalk *walk, const char *row, TidTag tag, Snapshot snapshot)
{
    TransactionId running;

    version_walk_begin(walk, row, true);
    if (tag == TAG_PLAIN && snapshot && walk_to_visible(walk, snapshot, NULL))
    {
        leave_tombstone(walk);
        return true;
    }
    version_walk_begin(walk, row, true);
    if (!walk_to_latest(walk, &running))
        return false;
    leave_tombstone(walk);
    if (tag >= TAG_PRIOR && version_fate(walk->version) == FATE_OWN)
        version_walk_back_or_fail(walk);
    return true;
}

Snapshot
visibility_active_snapshot(void)
{
    Snapshot snapshot = ActiveSnapshotSet() ? GetActiveSnapshot() : NULL;

    return snapshot && snapshot->snapshot_type == SNAPSHOT_MVCC ? snapshot : NULL;
}

void
visibility_lock_predicate(Relation relation, ItemPointerData tid, RowVersion version,
                          Snapshot snapshot)
{
    /* An ancient xid may have come round again as ours, which would waive the lock. */
    bool committed = version.lsn < settled_lsn() || (version.flags & ROW_ANCIENT);

    PredicateLockTID(relation, &tid, snapshot, committed ? FrozenTransactionId : version.xid);
}

bool
visibility_is_dead(const char *row, GlobalVisState *horizon)
{
    RowVersion version;

    if (!(row_header(row).flags & ROW_DELETED))
        return false;
    version = row_version(row);
    return version.lsn < horizon_lsn() || (GlobalVisTestIsRemovableXid(horizon, version.xid) &&
                                           version_fate(version) == FATE_COMMITTED);
}

uint32
version_to_tuple(const VersionWalk *walk, const char *row, ItemPointerData tid, HeapTupleHeader out)
{
    RowVersion version = walk->version;
    uint32 length = body_to_tuple(walk->body, version.xid, out);
    TransactionId xmax = walk->successor.xid;

    out->t_ctid = tid;
    if (walk->brief)
        return length;
    if (!TransactionIdIsValid(xmax) && (row_header(row).flags & ROW_LOCKERS))
        xmax = lockers_first(row);
    out->t_choice.t_heap.t_xmax = xmax;
    if (version.lsn >= settled_lsn() && TransactionIdIsCurrentTransactionId(version.xid))
        out->t_choice.t_heap.t_field3.t_cid = version_command(version);
    return length;
}

HeapTuple
version_copy_tuple(const VersionWalk *walk, const char *row, Relation relation, ItemPointerData tid)
{
    HeapTuple tuple = palloc(HEAPTUPLESIZE + walk->body.size + BODY_TO_TUPLE_GROWTH);

    tuple->t_data = (HeapTupleHeader) ((char *) tuple + HEAPTUPLESIZE);
    tuple->t_self = tid_with_tag(&tid, TAG_PLAIN);
    tuple->t_tableOid = RelationGetRelid(relation);
    tuple->t_len = version_to_tuple(walk, row, tuple->t_self, tuple->t_data);
    return tuple;
}

void
version_to_slot(const VersionWalk *walk, const char *row, Relation relation, ItemPointerData tid,
                TupleTableSlot *slot)
{
    MemoryContext outer = MemoryContextSwitchTo(slot->tts_mcxt);

    ExecStoreHeapTuple(version_copy_tuple(walk, row, relation, tid), slot, true);
    MemoryContextSwitchTo(outer);
}
