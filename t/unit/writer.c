#include "writer.h"

#include "log/read.h"
#include "page/space.h"
#include "row/write.h"
#include "txn/compensate.h"
#include "txn/current.h"
#include "txn/lockers.h"
#include "txn/version.h"

static HeapTuple
tuple_with_body(Bytes body)
{
    HeapTuple tuple = unit_alloc(sizeof(HeapTupleData));

    tuple->t_data = unit_alloc(body.size + BODY_TO_TUPLE_GROWTH);
    tuple->t_len = body_to_tuple(body, engine.current->xid, tuple->t_data);
    return tuple;
}

static RowVersion
new_header(uint8 flags)
{
    return (RowVersion){NO_LSN, engine.current->xid, flags};
}

/* Some rows get none, as those of fixed width do. */
static int
slack_for(Bytes body)
{
    HeapTuple tuple = tuple_with_body(body);

    return body.size % 3 == 0 ? 0 : heap_margin((int) tuple->t_len, row_size_for_tuple(tuple));
}

static Room
find_room(RoomRequest request)
{
    return room_on_page(&engine.relation, &engine.page, &request);
}

int
writer_insert(Bytes body)
{
    NewRow row = {tuple_with_body(body), new_header(ROW_FIRST)};
    Room room =
        find_room((RoomRequest){.size = ROW_BODY_OFFSET + body.size, .slack = slack_for(body)});

    if (room.offset == 0)
        return 0;
    write_row_at(&engine.relation, &engine.page, room, &row, &(InsertOptions){0});
    return room.slot;
}

int
writer_insert_many(const Bytes *bodies, int count, OffsetNumber *slots)
{
    Room room = find_room((RoomRequest){.size = ROW_BODY_OFFSET + bodies[0].size, .in_gap = true});
    bool stamped[PAGE_MAX_SLOTS];
    PGAlignedBlock copy;
    Change change;
    int written = 0;

    if (room.offset == 0 || space_in_gap(engine.page.data, room.slot) < room.capacity)
        return 0;
    memcpy(copy.data, engine.page.data, BLCKSZ);
    for (int slot = room.slot; written < count && slot != 0;
         slot = space_next_slot(copy.data, slot))
    {
        int size = ROW_BODY_OFFSET + bodies[written].size;
        int capacity = size + slack_for(bodies[written]);
        int gap = space_in_gap(copy.data, slot);

        if (gap < size)
            break;
        row_from_tuple(space_add_row(copy.data, slot, Min(capacity, gap)), new_header(ROW_FIRST),
                       tuple_with_body(bodies[written]));
        slots[written++] = slot;
    }

    current_begin_change(&change, &engine.page, RECORD_UPDATE, FirstCommandId);
    change.record.operation = OPERATION_INSERT;
    change.record.data = (Bytes){(char *) slots, written * (int) sizeof(OffsetNumber)};
    change_map(&change, &engine.relation, MAP_CLEAR);
    memset(stamped, true, sizeof(stamped));
    patch_match_added_rows(&change.patch, &change.record, copy.data, slots, stamped, written);
    current_commit_change(&change);
    return written;
}

bool
writer_update(int slot, Bytes body)
{
    Rearrangement plan;
    Room room =
        room_for_update(&engine.relation, &engine.page, slot, ROW_BODY_OFFSET + body.size, &plan);
    const char *row = page_row(engine.page.data, slot);
    Revision revision = {tuple_with_body(body), .before = row_version(row)};
    Lockers lockers;

    if (room.offset == 0)
        return false;
    lockers_read(row, &lockers);
    revision.header = new_header(lockers.count > 0 ? ROW_LOCKERS : 0);
    revision.lockers = lockers_bytes(&lockers);
    write_in_place(&engine.relation, &engine.page, room, &revision);
    return true;
}

void
writer_delete(int slot)
{
    Tombstone tombstone = {.operation = OPERATION_DELETE, .header = new_header(ROW_KEY_CHANGE)};
    Lockers lockers;

    lockers_read(page_row(engine.page.data, slot), &lockers);
    tombstone.lockers = lockers_bytes(&lockers);
    write_tombstone(&engine.relation, &engine.page, slot, &tombstone);
}

void
writer_lock(int slot)
{
    const char *row = page_row(engine.page.data, slot);
    RowVersion version = row_version(row);
    Lockers lockers;
    Change change;

    lockers_read(row, &lockers);
    lockers_drop(&lockers, engine.current->xid, LockTupleKeyShare);
    lockers_add(&lockers, (Locker){engine.current->xid, LockTupleKeyShare});

    current_begin_change(&change, &engine.page, RECORD_LOCK, FirstCommandId);
    change.record.slot = slot;
    change.record.before = version;
    change.record.lockers = lockers_bytes(&lockers);
    change_stamp_row(&change, (int) (row - engine.page.data), version.xid,
                     version.flags | ROW_LOCKERS | ROW_INDIRECT);
    current_commit_change(&change);
}

Lsn
writer_undo_one(void)
{
    RecordBuffer buffer;
    LogRecord record;

    for (Lsn lsn = engine.current->chain.undo_next_lsn; lsn != NO_LSN;
         lsn = record.type == RECORD_CLR ? record.undo_next_lsn : record.prev_lsn)
    {
        log_read(lsn, &record, &buffer);
        if (record.type == RECORD_UPDATE)
        {
            CHECK(compensate_on_page(&engine.page, &record, engine.current) != NO_LSN);
            return lsn;
        }
    }
    return NO_LSN;
}

void
writer_vacuum(void)
{
    PGAlignedBlock copy;
    Change change;

    change_format_if_new(&engine.page);
    room_purge(&engine.relation, &engine.page, NULL);
    memcpy(copy.data, engine.page.data, BLCKSZ);
    for (int slot = 1; slot <= page_slot_count(copy.data); slot++)
        if (slot_is_dead(page_slot(copy.data, slot)))
            space_set_slot(copy.data, slot, SLOT_UNUSED);
    space_drop_unused_slots(copy.data);
    room_rewrite_page(&engine.page, copy.data, RECORD_PURGE, InvalidTransactionId);

    change_begin(&change, &engine.page, RECORD_ALL_VISIBLE);
    change_map(&change, &engine.relation, MAP_SET);
    change_commit(&change);
}
