/*
 * UPDATE. A row stays in place when its indexes allow it and its page has room. Otherwise
 * it moves: an insert, and a tombstone that links to it.
 */
#include "access_method.h"

#include "pgstat.h"
#include "storage/predicate.h"

#include "index/columns.h"
#include "index/rekey.h"
#include "row/claim.h"
#include "row/write.h"
#include "table/counters.h"
#include "table/logical.h"
#include "table/triggers.h"
#include "test_point.h"
#include "txn/compensate.h"
#include "txn/current.h"

typedef struct Update
{
    Relation relation;
    Snapshot crosscheck;
    TM_FailureData *failure;
    HeapTuple stored; /* the new row; in the end toasted */
    int size;
    uint8 changed; /* COLUMN_* */
    bool in_place;
    Rekey rekey;
    HeapTupleData old;
    Claim claim;
    TupleBuffer old_buffer;
} Update;

/*
 * The header of the version that replaces the claimed one; drops the locks that it implies.
 * As on heap, FOR UPDATE makes the update a change of key only if no other xid holds the row.
 * Otherwise that lock stays listed, and stops KEY SHARE of the replaced version alone.
 */
static RowVersion
successor_header(Claim *claim)
{
    RowVersion header = {NO_LSN, GetCurrentTransactionId(), 0};
    bool key_change =
        claim->request.mode == LockTupleExclusive ||
        (claim->lockers.count == 1 && locker_at(claim->lockers.bytes, 0).xid == header.xid &&
         lockers_exclude_key_share(lockers_bytes(&claim->lockers)));

    lockers_drop(&claim->lockers, header.xid,
                 key_change ? LockTupleExclusive : LockTupleNoKeyExclusive);
    if (key_change)
        header.flags |= ROW_KEY_CHANGE;
    if (claim->lockers.count > 0)
        header.flags |= ROW_LOCKERS;
    return header;
}

/* False if the page has no room for the longer row. */
static bool
update_in_place(Update *update)
{
    Claim *claim = &update->claim;
    int slot = tid_slot(&claim->request.tid);
    Rearrangement plan;
    Room room = room_for_update(update->relation, &claim->page, slot, update->size, &plan);
    Revision revision = {update->stored, .before = claim->target,
                         .command = claim->request.command};

    if (room.offset == 0)
        return false;
    revision.header = successor_header(claim);
    if (update->rekey.marks)
        revision.header.flags |= ROW_MARKED;
    revision.lockers = lockers_bytes(&claim->lockers);
    write_in_place(update->relation, &claim->page, room, &revision);
    update->stored->t_self = tid_make(claim->page.block, slot);
    return true;
}

/* Both pages are locked, so no KEY SHARE lock can slip in between the two records. */
static void
move_to(Update *update, const TablePage *page, Room room)
{
    Claim *claim = &update->claim;
    RowVersion header = successor_header(claim); /* first, as it shortens the list of lockers */
    Tombstone tombstone = {.operation = OPERATION_MOVE,
                           .header = header,
                           .command = claim->request.command,
                           .lockers = lockers_bytes(&claim->lockers)};
    NewRow row = {
        update->stored,
        {NO_LSN, tombstone.header.xid, ROW_FIRST | (tombstone.header.flags & ROW_LOCKERS)}};
    InsertOptions options = {.command = tombstone.command, .lockers = tombstone.lockers};
    ItemPointerData tid = tid_with_tag(&claim->request.tid, TAG_PLAIN);

    /* Again, since the page may have been let go. */
    CheckForSerializableConflictIn(update->relation, &tid, claim->page.block);
    write_row_at(update->relation, page, room, &row, &options);
    test_point(POINT_APPEND_MID_MOVE);
    tombstone.moved_to = update->stored->t_self;
    write_tombstone(update->relation, &claim->page, tid_slot(&claim->request.tid), &tombstone);
}

/* With the other page locked, locks the claim's too. The room is none if it went meanwhile. */
static Room
lock_both_pages(Update *update, const TablePage *other, Room room, const RoomRequest *request)
{
    const TablePage *own = &update->claim.page;

    if (own->block == other->block || page_try_lock(own))
        return room;
    page_unlock(other);
    page_lock(own->block < other->block ? own : other, BUFFER_LOCK_EXCLUSIVE);
    page_lock(own->block < other->block ? other : own, BUFFER_LOCK_EXCLUSIVE);
    return room_on_page(update->relation, other, request);
}

/* False if the row had to be let go for a moment and must be claimed again. */
static bool
try_move(Update *update, bool page_is_full)
{
    Claim *claim = &update->claim;
    RoomRequest request = {.size = update->size,
                           .slack = room_slack(update->relation, update->stored)};
    Room room = page_is_full ? (Room){0} : room_on_page(update->relation, &claim->page, &request);
    TablePage other = {0};
    TransactionId blocker;
    bool moved;

    if (room.offset != 0)
    {
        move_to(update, &claim->page, room);
        return true;
    }

    page_unlock(&claim->page);
    request.reserve = room_reserve(update->relation, update->size);
    room = room_in_table(update->relation, &other, &request);
    room = lock_both_pages(update, &other, room, &request);
    moved = room.offset != 0 && claim_examine(claim, &blocker) == TM_Ok;
    if (moved)
        move_to(update, &other, room);
    if (other.block != claim->page.block)
        page_unlock(&other);
    page_unpin(&other);
    return moved;
}

static void
count_update(const Update *update)
{
    pgstat_count_heap_update(update->relation, update->in_place, false);
    pending_counts[update->in_place ? COUNT_UPDATES_IN_PLACE : COUNT_UPDATES_MOVED]++;
    if (update->in_place && update->rekey.stays)
        pending_counts[update->rekey.marks ? COUNT_UPDATES_NEW_KEYS : COUNT_UPDATES_SAME_KEYS]++;

    /*
     * The server counts a dead row for each update; this takes it back, on commit and abort. Where
     * a key has changed it stands, since the stale entry is work for VACUUM.
     */
    if (update->in_place && !update->rekey.marks)
        pgstat_update_heap_dead_tuples(update->relation, 1);
}

/* The lock mode depends on the old row, which a wait or the undo of a loser may change. */
static TM_Result
claim_for_update(Update *update, const IndexedColumns *columns)
{
    Claim *claim = &update->claim;
    TM_Result result;
    Lsn compared_at;

    do
    {
        /* A loser's row may have columns that the table no longer has. */
        compensate_row(&claim->page, tid_slot(&claim->request.tid));
        compared_at = page_lsn(claim->page.data);
        if (claim_row(claim))
        {
            update->old = claim_copy_tuple(claim, &update->old_buffer);
            update->changed = columns_changed(columns, RelationGetDescr(update->relation),
                                              &update->old, update->stored);
        }
        claim->request.mode =
            update->changed & COLUMN_KEY ? LockTupleExclusive : LockTupleNoKeyExclusive;
        result = claim_acquire_to_write(claim, update->crosscheck, update->failure);
    } while (result == TM_Ok && page_lsn(claim->page.data) != compared_at);
    return result;
}

/* Computing keys runs the user's functions, so the page is let go and the row claimed again. */
static TM_Result
plan_new_keys(Update *update, const IndexedColumns *columns)
{
    Claim *claim = &update->claim;
    RowVersion header = row_header(claim_row(claim));
    List *indexes = columns_changed_indexes(columns, RelationGetDescr(update->relation),
                                            &update->old, update->stored);
    TM_Result result;

    if (indexes == NIL)
        return TM_Ok;
    page_unlock(&claim->page);
    rekey_plan(&update->rekey, update->relation, indexes, &update->old, update->stored,
               (header.flags & ROW_MARKED) != 0);
    list_free(indexes);
    page_lock(&claim->page, BUFFER_LOCK_EXCLUSIVE);
    result = claim_acquire_to_write(claim, update->crosscheck, update->failure);
    if (result == TM_Ok && update->rekey.needs_same_entries &&
        row_header(claim_row(claim)).lsn != header.lsn)
        update->rekey.stays = false;
    return result;
}

static TM_Result
write_new_version(Update *update)
{
    Claim *claim = &update->claim;
    ItemPointerData tid = tid_with_tag(&claim->request.tid, TAG_PLAIN);
    TM_Result result = TM_Ok;
    bool may_stay;

    /* On heap a lock outlives the update, and "RETURNING xmax = 0" counts on it. */
    if (claim->lockers.count > 0)
        HeapTupleHeaderSetXmax(update->stored->t_data, locker_at(claim->lockers.bytes, 0).xid);

    /* Toasting takes other locks, so the page must be let go and the row locked meanwhile. */
    if (write_needs_toast(update->stored, &update->old))
    {
        claim_lock(claim);
        page_unlock(&claim->page);
        update->stored = write_toast(update->relation, update->stored, &update->old, 0);
        page_lock(&claim->page, BUFFER_LOCK_EXCLUSIVE);
        if (claim_acquire(claim) != TM_Ok)
            elog(ERROR, "walrec row changed although it was locked");
    }
    CheckForSerializableConflictIn(update->relation, &tid, claim->page.block);
    update->size = row_size_for_tuple(update->stored);
    may_stay = (!(update->changed & COLUMN_INDEXED) || update->rekey.stays) &&
               !triggers_need_move(update->relation, claim->target);
    update->in_place = may_stay && update_in_place(update);
    while (!update->in_place && result == TM_Ok && !try_move(update, may_stay))
        result = claim_acquire_to_write(claim, update->crosscheck, update->failure);
    return result;
}

static TM_Result
update_row(Relation relation, ItemPointer old_tid, TupleTableSlot *slot, CommandId command,
           Snapshot snapshot, Snapshot crosscheck, bool wait, TM_FailureData *failure,
           LockTupleMode *lock_mode, TU_UpdateIndexes *update_indexes)
{
    ClaimRequest request = {.relation = relation,
                            .tid = *old_tid,
                            .snapshot = snapshot,
                            .command = command,
                            .wait_policy = wait ? LockWaitBlock : LockWaitSkip,
                            .purpose = XLTW_Update};
    const IndexedColumns *columns;
    Update update;
    HeapTuple given;
    TM_Result result;
    bool should_free;

    write_begin(relation);
    given = write_take_tuple(relation, slot, command, &should_free);
    memset(&update, 0, offsetof(Update, claim));
    update.relation = relation;
    update.crosscheck = crosscheck;
    update.failure = failure;
    update.stored = given;

    columns = columns_of(relation);
    claim_begin(&update.claim, &request);
    result = claim_for_update(&update, columns);
    if (result == TM_Ok && (update.changed & COLUMN_INDEXED) && setting_indexed_in_place)
        result = plan_new_keys(&update, columns);
    if (result == TM_Ok)
        result = write_new_version(&update);
    claim_end(&update.claim);
    if (update.in_place && update.rekey.marks)
        rekey_add_entries(&update.rekey, relation, update.stored->t_self);
    rekey_end(&update.rekey);

    *lock_mode = update.claim.request.mode;
    *update_indexes = result == TM_Ok && !update.in_place ? TU_All : TU_None;
    if (result == TM_Ok)
    {
        logical_update(relation, &update.old, update.stored, update.changed & COLUMN_IDENTITY);
        count_update(&update);
        given->t_self = update.stored->t_self;
        slot->tts_tid = given->t_self;
        if (update.in_place)
            *old_tid = tid_with_tag(&request.tid, TAG_PRIOR);
    }
    if (update.stored != given)
        heap_freetuple(update.stored);
    if (should_free)
        heap_freetuple(given);
    return result;
}

void
update_set_callbacks(TableAmRoutine *routine)
{
    routine->tuple_update = update_row;
}
