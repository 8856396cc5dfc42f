#include "row/write.h"

#include "access/heaptoast.h"
#include "access/xact.h"
#include "miscadmin.h"

#include "log/segment.h"
#include "page/space.h"
#include "recovery/checkpoint.h"
#include "recovery/restart.h"
#include "row/released.h"
#include "row/tid.h"
#include "txn/current.h"
#include "txn/points.h"
#include "txn/version.h"

void
write_begin(Relation relation)
{
    if (unlikely(RelationIsUsedAsCatalogTable(relation)))
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("user_catalog_table is not supported on walrec table \"%s\"",
                       RelationGetRelationName(relation)),
                errhint("Reset the option, or set the table's access method to heap."));
    restart_require();
    checkpoint_keep_redo_bounded();
    current_prepare_to_write();
}

HeapTuple
write_take_tuple(Relation relation, TupleTableSlot *slot, CommandId command, bool *should_free)
{
    HeapTuple tuple = ExecFetchSlotHeapTuple(slot, true, should_free);
    HeapTupleHeader header = tuple->t_data;

    header->t_infomask &= ~HEAP_XACT_MASK;
    header->t_infomask2 &= ~HEAP2_XACT_MASK;
    HeapTupleHeaderSetXmin(header, GetCurrentTransactionId());
    HeapTupleHeaderSetXmax(header, InvalidTransactionId);
    HeapTupleHeaderSetCmin(header, command);
    slot->tts_tableOid = RelationGetRelid(relation);
    tuple->t_tableOid = slot->tts_tableOid;
    return tuple;
}

bool
write_needs_toast(HeapTuple tuple, HeapTuple old)
{
    return tuple->t_len > TOAST_TUPLE_THRESHOLD || HeapTupleHasExternal(tuple) ||
           (old && HeapTupleHasExternal(old));
}

HeapTuple
write_toast(Relation relation, HeapTuple tuple, HeapTuple old, int options)
{
    if (!write_needs_toast(tuple, old))
        return tuple;
    tuple = heap_toast_insert_or_update(relation, tuple, old, options);
    if (old)
        released_values_log(relation, old, tuple);
    if (row_size_for_tuple(tuple) > ROW_MAX_SIZE)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("row is too big: size %d, maximum size %d", row_size_for_tuple(tuple),
                       ROW_MAX_SIZE));
    return tuple;
}

/* If this subtransaction made the file, its rollback drops the file: no undo is needed. */
static RecordType
insert_record_type(Relation relation, const InsertOptions *options)
{
    SubTransactionId current = GetCurrentSubTransactionId();

    return options->redo_only || relation->rd_createSubid == current ||
                   relation->rd_newRelfilelocatorSubid == current
               ? RECORD_LOAD
               : RECORD_UPDATE;
}

static void
begin_insert(Change *change, Relation relation, const TablePage *page, const InsertOptions *options)
{
    bool all_visible = page_is_all_visible(page->data);
    MapEffect effect = MAP_CLEAR;

    current_begin_change(change, page, insert_record_type(relation, options), options->command);
    change->record.operation = OPERATION_INSERT;
    change->record.speculative_token = options->speculative_token;
    change->record.lockers = options->lockers;
    if (options->set_all_visible && (all_visible || page_slot_count(page->data) == 0))
        effect = all_visible ? MAP_KEEP : MAP_SET;
    change_map(change, relation, effect);
}

void
write_row_at(Relation relation, const TablePage *page, Room room, NewRow *row,
             const InsertOptions *options)
{
    RowBuffer bytes;
    Change change;

    row_from_tuple(bytes.bytes, row->header, row->tuple);
    begin_insert(&change, relation, page, options);
    change.record.slot = room.slot;
    patch_place_row(&change.patch, &change.record, bytes.bytes, (Slot){room.offset, room.capacity},
                    !row->frozen);
    current_commit_change(&change);
    row->tuple->t_self = tid_make(page->block, room.slot);
}

static Room
lock_page_with_room(Relation relation, TablePage *page, const NewRow *row,
                    const InsertOptions *options, bool in_gap)
{
    int size = row_size_for_tuple(row->tuple);
    RoomRequest request = {.size = size,
                           .slack = room_slack(relation, row->tuple),
                           .reserve = room_reserve(relation, size),
                           .in_gap = in_gap,
                           .skip_free_space_map = options->skip_free_space_map,
                           .strategy = options->strategy};

    return room_in_table(relation, page, &request);
}

void
write_row(Relation relation, NewRow *row, const InsertOptions *options)
{
    TablePage page = {0};

    write_row_at(relation, &page, lock_page_with_room(relation, &page, row, options, false), row,
                 options);
    page_release(&page);
}

/* Starts with this slot. Returns how many rows the gap of the locked page took, maybe none. */
static int
write_rows_in_gap(Relation relation, const TablePage *page, int slot, NewRow *rows, int count,
                  const InsertOptions *options)
{
    OffsetNumber slots[PAGE_MAX_SLOTS];
    bool stamped[PAGE_MAX_SLOTS];
    PGAlignedBlock copy;
    Change change;
    int written = 0;

    memcpy(copy.data, page->data, BLCKSZ);
    for (; written < count && slot != 0; slot = space_next_slot(copy.data, slot))
    {
        NewRow *row = &rows[written];
        int size = row_size_for_tuple(row->tuple);
        int gap = space_in_gap(copy.data, slot) - room_reserve(relation, size);
        int capacity = size + room_slack(relation, row->tuple);

        if (gap < size)
            break;
        row_from_tuple(space_add_row(copy.data, slot, Min(capacity, gap)), row->header, row->tuple);
        row->tuple->t_self = tid_make(page->block, slot);
        stamped[written] = !row->frozen;
        slots[written++] = slot;
    }
    if (written == 0)
        return 0;

    begin_insert(&change, relation, page, options);
    change.record.data = (Bytes){(char *) slots, written * (int) sizeof(OffsetNumber)};
    patch_match_added_rows(&change.patch, &change.record, copy.data, slots, stamped, written);
    current_commit_change(&change);
    if (options->strategy && change.record.lsn - change.chain->first_lsn > LOG_SEGMENT_CAPACITY)
        log_note_bulk_writer();
    return written;
}

int
write_page_of_rows(Relation relation, NewRow *rows, int count, const InsertOptions *options)
{
    TablePage page = {0};
    Room room = lock_page_with_room(relation, &page, rows, options, true);
    int written = write_rows_in_gap(relation, &page, room.slot, rows, count, options);

    if (written == 0)
        write_row_at(relation, &page, room, &rows[written++], options);
    page_release(&page);
    return written;
}

void
write_tombstone(Relation relation, const TablePage *page, int slot, const Tombstone *tombstone)
{
    int offset = page_slot(page->data, slot).offset;
    Change change;

    current_begin_change(&change, page, tombstone->redo_only ? RECORD_LOAD : RECORD_UPDATE,
                         tombstone->command);
    change.record.operation = tombstone->operation;
    change.record.slot = slot;
    change.record.before = row_version(page->data + offset);
    change.record.moved_to = tombstone->moved_to;
    change.record.lockers = tombstone->lockers;
    if (points_are_wanted() && page->durability == DURABILITY_PERMANENT && !tombstone->redo_only)
        change.record.data = row_body(page->data + offset);
    change_map(&change, relation, MAP_CLEAR);
    change_stamp_row(&change, offset, tombstone->header.xid,
                     tombstone->header.flags | ROW_DELETED |
                         (tombstone->lockers.size > 0 ? ROW_LOCKERS : 0));
    current_commit_change(&change);
}
