/* Logging and making a row's next version in the slot that it has. */
#include "row/write.h"

#include "pgstat.h"

#include "page/row.h"
#include "txn/current.h"

/* A shorter match costs less as bytes than as a step of its own between two others. */
#define SHORTEST_MOVE 16

/* Shifting this few bytes never counts towards an image: a record costs as much anyway. */
#define FREE_SHIFT 64

/* A row has shrunk enough to be worth VACUUM's visit once this share of its capacity is slack. */
#define IDLE_SHARE 4

static inline bool
is_worth_moving(const Match *match)
{
    return match->old_start != match->new_start && match->size >= SHORTEST_MOVE;
}

/* Writes a stretch of the new row. The old row and the record alone must give the new one. */
static inline void
plan_stretch(Patch *patch, int offset, const char *new, int start, int end)
{
    int old_size = row_size(patch->page + offset);
    int compared = Max(Min(end, old_size), start);

    if (start < compared)
        patch_write_changed(patch, offset + start, new + start, compared - start);
    if (compared < end)
        patch_write(patch, offset + compared, new + compared, end - compared);
}

/* Turns the row at this offset into the new one from its size on, keeping what matches. */
static void
plan_contents(Change *change, int offset, const char *new, const Diff *diff)
{
    const Match *end = diff->matches + diff->count;
    int written_to = ROW_BODY_OFFSET;
    int shifted = 0;
    bool by_moves;

    if (row_size(new) != row_size(change->patch.page + offset))
        plan_stretch(&change->patch, offset, new, ROW_SIZE_OFFSET, ROW_BODY_OFFSET);
    for (const Match *match = diff->matches; match < end; match++)
        shifted += is_worth_moving(match) ? match->size : 0;
    by_moves = shifted > 0 && change_choose_to_move(change, Max(shifted - FREE_SHIFT, 0));

    for (const Match *match = diff->matches; match < end; match++)
    {
        int start = ROW_BODY_OFFSET + match->new_start;
        bool moves = by_moves && is_worth_moving(match);

        if (!moves && match->old_start != match->new_start)
            continue;
        plan_stretch(&change->patch, offset, new, written_to, start);
        if (moves)
            patch_move(&change->patch, offset + start, offset + ROW_BODY_OFFSET + match->old_start,
                       match->size);
        written_to = start + match->size;
    }
    plan_stretch(&change->patch, offset, new, written_to, row_size(new));
}

static inline bool
leaves_much_idle(const char *old, const char *new, int capacity)
{
    int idle = capacity - row_size(new);

    return row_size(new) < row_size(old) && idle > ROW_MAX_SLACK && idle >= capacity / IDLE_SHARE;
}

/* A page with a mark is never of a version that release 1.0 would read. */
static inline void
plan_format_version(Patch *patch)
{
    const char version = PAGE_FORMAT_VERSION;

    patch_write_changed(patch, PAGE_VERSION_OFFSET, &version, sizeof(version));
}

void
write_in_place(Relation relation, const TablePage *page, Room room, const Revision *revision)
{
    Slot slot = page_slot(page->data, room.slot);
    Slot place = {room.offset, room.capacity};
    const char *old = page->data + slot.offset;
    bool marks = (revision->header.flags & ROW_MARKED) != 0;
    RowVersion header = revision->header;
    RowBuffer new;
    ImageBuffer image;
    PGAlignedBlock rearranged;
    Diff diff;
    Change change;
    bool frees_room;

    header.flags |= row_header(old).flags & ROW_MARKED;
    row_from_tuple(new.bytes, header, revision->tuple);
    diff_bodies(row_body(old), row_body(new.bytes), &diff);
    frees_room = leaves_much_idle(old, new.bytes, place.capacity);

    current_begin_change(&change, page, RECORD_UPDATE, revision->command);
    change.record.operation = OPERATION_UPDATE;
    change.record.slot = room.slot;
    change.record.before = revision->before;
    change.record.lockers = revision->lockers;
    change.record.before_image = before_image_make(row_body(old), &diff, &image);

    /* Without a new mark no indexed value changes, so only VACUUM needs the bit cleared. */
    if (marks || frees_room)
        change_map(&change, relation, MAP_CLEAR);
    if (marks)
        plan_format_version(&change.patch);
    if (room.pending)
    {
        rearrange_patch(&change.patch, room.pending,
                        change_choose_to_move(&change, room.pending->moved_bytes));
        patch_continue_on_copy(&change.patch, rearranged.data);
        slot = place;
    }
    if (place.offset != slot.offset)
        patch_place_row(&change.patch, &change.record, new.bytes, place, true);
    else
    {
        if (place.capacity != slot.capacity)
            patch_write(&change.patch, slot_offset(room.slot), &place, sizeof(place));
        change_stamp_row(&change, slot.offset, header.xid, header.flags);
        plan_contents(&change, slot.offset, new.bytes, &diff);
    }
    current_commit_change(&change);

    /* Counted as a dead row, so that autovacuum comes and offers the space to new rows. */
    if (frees_room)
        pgstat_update_heap_dead_tuples(relation, -1);
}
