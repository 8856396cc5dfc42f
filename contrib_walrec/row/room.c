#include "row/room.h"

#include "miscadmin.h"
#include "pgstat.h"
#include "storage/freespace.h"
#include "storage/lmgr.h"
#include "storage/smgr.h"

#include "page/change.h"
#include "page/space.h"
#include "row/visibility.h"

/* A page with only some dead slots on it still counts as empty for a large row. */
#define NEARLY_EMPTY (ROW_MAX_SIZE - PAGE_MAX_SLOTS / 8 * (int) sizeof(Slot))

int
room_reserve(Relation relation, int size)
{
    int reserve = RelationGetTargetPageFreeSpace(relation, HEAP_DEFAULT_FILLFACTOR);

    return Max(Min(reserve, NEARLY_EMPTY - size), 0);
}

void
room_rewrite_page(const TablePage *page, const char *copy, RecordType type,
                  TransactionId cutoff_xid)
{
    Change change;

    change_begin(&change, page, type);
    change.record.cutoff_xid = cutoff_xid;
    patch_match(&change.patch, copy);
    change_commit(&change);
}

int
room_purge(Relation relation, const TablePage *page, GlobalVisState *horizon)
{
    int slots = page_slot_count(page->data);
    TransactionId cutoff_xid = InvalidTransactionId;
    PGAlignedBlock copy;
    int purged = 0;

    for (int slot = 1; slot <= slots; slot++)
    {
        const char *row = page_row(page->data, slot);

        if (row == NULL || !visibility_is_dead(row, horizon))
            continue;
        if (purged++ == 0)
            memcpy(copy.data, page->data, BLCKSZ);
        space_set_slot(copy.data, slot, relation->rd_rel->relhasindex ? SLOT_DEAD : SLOT_UNUSED);
        horizon_raise_cutoff(&cutoff_xid, row_version(row));
    }
    if (purged > 0)
        room_rewrite_page(page, copy.data, RECORD_PURGE, cutoff_xid);
    return purged;
}

static inline int
slot_for(const TablePage *page, const RoomRequest *request)
{
    return request->slot != 0 ? request->slot : space_next_slot(page->data, 0);
}

static Room
room_by_tidying(Relation relation, const TablePage *page, const RoomRequest *request)
{
    Lsn settled = settled_lsn();
    int purged = room_purge(relation, page, GlobalVisTestFor(relation));
    Room room = {slot_for(page, request), 0};
    PGAlignedBlock copy;

    if (purged > 0 && !relation->rd_rel->relhasindex)
        pgstat_update_heap_dead_tuples(relation, purged);
    if (room.slot == 0 ||
        space_for_slot(page->data, room.slot, settled) < request->size + request->reserve)
        return room;

    /* A hole costs nothing, while a compaction logs every row that it moves. */
    if (!request->in_gap)
        room.offset = space_find(page->data, room.slot, request->size);
    if (room.offset == 0)
    {
        space_compact(page->data, copy.data, request->slot, settled);
        room_rewrite_page(page, copy.data, RECORD_COMPACT, InvalidTransactionId);
        room.offset = space_find(page->data, room.slot, request->size);
    }
    return room;
}

Room
room_on_page(Relation relation, const TablePage *page, const RoomRequest *request)
{
    int slot;

    change_format_if_new(page);
    slot = slot_for(page, request);
    if (slot != 0 && space_in_gap(page->data, slot) >= request->size + request->reserve)
        return (Room){slot, page_upper(page->data) - request->size};
    return room_by_tidying(relation, page, request);
}

Room
room_for_update(Relation relation, const TablePage *page, int slot, int size)
{
    Slot present = page_slot(page->data, slot);

    if (size <= present.capacity)
        return (Room){slot, present.offset};
    return room_on_page(relation, page, &(RoomRequest){.size = size, .slot = slot});
}

static void
pin_new_page(Relation relation, TablePage *page, BufferAccessStrategy strategy)
{
    bool shared = !RELATION_IS_LOCAL(relation);

    if (shared)
        LockRelationForExtension(relation, ExclusiveLock);
    page_pin(page, relation, P_NEW, strategy);
    if (shared)
        UnlockRelationForExtension(relation, ExclusiveLock);
}

/* The free space map is not logged; after a crash it may name blocks that do not exist. */
static BlockNumber
ask_free_space_map(Relation relation, BlockNumber full_block, int free, int needed)
{
    BlockNumber block = full_block == InvalidBlockNumber
                            ? GetPageWithFreeSpace(relation, needed)
                            : RecordAndGetPageWithFreeSpace(relation, full_block, free, needed);

    while (block != InvalidBlockNumber && block >= RelationGetNumberOfBlocks(relation))
        block = RecordAndGetPageWithFreeSpace(relation, block, 0, needed);
    return block;
}

Room
room_in_table(Relation relation, TablePage *page, const RoomRequest *request)
{
    int needed = request->size + request->reserve;
    BlockNumber block = RelationGetTargetBlock(relation);

    if (block == InvalidBlockNumber && !request->skip_free_space_map)
        block = ask_free_space_map(relation, InvalidBlockNumber, 0, needed);

    /* The last page, if any, so that short-lived backends do not each start one of their own. */
    if (block == InvalidBlockNumber)
        block = RelationGetNumberOfBlocks(relation) - 1;

    for (;;)
    {
        Room room;
        int free;

        CHECK_FOR_INTERRUPTS();
        if (block == InvalidBlockNumber)
            pin_new_page(relation, page, request->strategy);
        else
            page_pin(page, relation, block, request->strategy);
        page_lock(page, BUFFER_LOCK_EXCLUSIVE);
        room = room_on_page(relation, page, request);
        if (room.offset != 0)
        {
            RelationSetTargetBlock(relation, page->block);
            return room;
        }
        free = Min(space_for_new_row(page->data, settled_lsn()), needed - 1);
        page_release(page);
        block = request->skip_free_space_map
                    ? InvalidBlockNumber
                    : ask_free_space_map(relation, page->block, free, needed);
    }
}
