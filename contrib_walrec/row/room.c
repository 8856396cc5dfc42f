#include "row/room.h"

#include "catalog/pg_type_d.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/freespace.h"
#include "storage/lmgr.h"
#include "storage/smgr.h"

#include "page/change.h"
#include "page/rearrange.h"
#include "page/row.h"
#include "row/visibility.h"

/* A page with only some dead slots on it still counts as empty for a large row. */
#define NEARLY_EMPTY (ROW_MAX_SIZE - PAGE_MAX_SLOTS / 8 * (int) sizeof(Slot))

/* New rows are not worth a compaction that logs more bytes than this for each that it frees. */
#define MOST_MOVED_FOR_A_FREE_BYTE 16

/* With less than this for each row, a page would soon have to move many rows again. */
#define WORTHWHILE_SLACK 2

/* About what the steps of a rearrangement cost, with those within the row that grows. */
#define STEPS_OVERHEAD 48

static bool
may_change_size(Relation relation, const HeapTupleData *tuple)
{
    TupleDesc descriptor = RelationGetDescr(relation);

    if (HeapTupleHasNulls(tuple))
        return true;
    for (int i = 0; HeapTupleHasVarWidth(tuple) && i < descriptor->natts; i++)
    {
        Form_pg_attribute column = TupleDescAttr(descriptor, i);

        if (column->attlen < 0 && !(column->atttypid == BPCHAROID && column->atttypmod > 0))
            return true;
    }
    return false;
}

int
room_slack(Relation relation, const HeapTupleData *tuple)
{
    return may_change_size(relation, tuple)
               ? heap_margin((int) tuple->t_len, row_size_for_tuple(tuple))
               : 0;
}

/* For a locked page: an LSN below which none of its rows with slack can be rolled back. */
static Lsn
room_settled_lsn(const char *page)
{
    Lsn settled = settled_lsn();
    Lsn oldest_open = PG_UINT64_MAX;

    for (int slot = page_lsn(page) < settled ? 0 : page_slot_count(page); slot > 0; slot--)
    {
        const char *row = page_row(page, slot);
        RowVersion header = row ? row_header(row) : (RowVersion){NO_LSN};

        if (header.lsn >= settled && header.lsn < oldest_open && !(header.flags & ROW_FIRST) &&
            row_size(row) < page_slot(page, slot).capacity &&
            version_fate(row_version(row)) != FATE_COMMITTED)
            oldest_open = header.lsn;
    }
    return oldest_open;
}

int
room_for_new_row(const char *page)
{
    return page_is_new(page) ? ROW_MAX_SIZE : space_for_new_row(page, room_settled_lsn(page));
}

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

static void
purge_in_passing(Relation relation, const TablePage *page)
{
    int purged = room_purge(relation, page, GlobalVisTestFor(relation));

    if (purged > 0 && !relation->rd_rel->relhasindex)
        pgstat_update_heap_dead_tuples(relation, purged);
}

static void
compact(const TablePage *page, const Rearrangement *plan)
{
    Change change;

    change_begin(&change, page, RECORD_COMPACT);
    rearrange_patch(&change.patch, plan, change_choose_to_move(&change, plan->moved_bytes));
    change_commit(&change);
}

static inline Room
room_in_gap(const char *page, const RoomRequest *request)
{
    int slot = space_next_slot(page, 0);
    int gap = slot == 0 ? 0 : space_in_gap(page, slot) - request->reserve;
    int capacity = Min(request->size + request->slack, gap);

    return gap < request->size ? (Room){0} : (Room){slot, page_upper(page) - capacity, capacity};
}

/* Anywhere that needs no other row to move. The slack is given up if that helps. */
static Room
room_in_hole(const char *page, int slot, int size, int slack)
{
    Room room = {slot, space_find(page, slot, size + slack), size + slack};

    return room.offset != 0 || slack == 0 ? room : (Room){slot, space_find(page, slot, size), size};
}

static Room
room_by_tidying(Relation relation, const TablePage *page, const RoomRequest *request)
{
    Rearrangement plan;
    Room room = {0};
    Lsn settled;
    int free;

    purge_in_passing(relation, page);
    settled = room_settled_lsn(page->data);
    free = space_for_new_row(page->data, settled);
    if (free < request->size + request->reserve)
        return room;
    room = room_in_hole(page->data, space_next_slot(page->data, 0), request->size, request->slack);
    if (room.offset != 0 && (!request->in_gap || room_in_gap(page->data, request).offset != 0))
        return room;

    rearrange_for_new_row(page->data, settled, &plan);
    if (plan.moved_bytes > (room.offset != 0 ? 1 : MOST_MOVED_FOR_A_FREE_BYTE) * free &&
        change_cost_of_moving(page, plan.moved_bytes) != MOVE_COSTS_NOTHING)
        return room;
    compact(page, &plan);
    return room_in_gap(page->data, request);
}

Room
room_on_page(Relation relation, const TablePage *page, const RoomRequest *request)
{
    Room room;

    change_format_if_new(page);
    room = room_in_gap(page->data, request);
    return room.offset != 0 ? room : room_by_tidying(relation, page, request);
}

static Room
room_in_plan(const Rearrangement *plan, int slot)
{
    const Extent *row = plan->rows;

    while (row->slot != slot)
        row++;
    return (Room){slot, row->offset, row->capacity, plan->moved_bytes > 0 ? plan : NULL};
}

static pg_noinline Room
room_for_growth(Relation relation, const TablePage *page, int slot, int size, Rearrangement *plan)
{
    MoveCost cost;
    Lsn settled;

    purge_in_passing(relation, page);
    settled = room_settled_lsn(page->data);
    if (!rearrange_for_growth(page->data, slot, size, settled, plan))
        return (Room){0};
    if (plan->moved_bytes == 0)
        return room_in_plan(plan, slot);

    /* Writing the row elsewhere costs its bytes once, where it might else move and then shift. */
    cost = change_cost_of_moving(page, plan->moved_bytes);
    if (size < STEPS_OVERHEAD + (cost == MOVE_COSTS_NOTHING ? 0 : 2 * plan->moved_bytes))
    {
        Room elsewhere = room_in_hole(page->data, slot, size, ROW_MAX_SLACK / 2);

        if (elsewhere.offset != 0)
            return elsewhere;
    }

    /* On a page that is all but full, sending this row away does more good than an image would. */
    if (cost == MOVE_COSTS_IMAGE && plan->spare_bytes < WORTHWHILE_SLACK * plan->count &&
        plan->moved_bytes > 4 * size)
        return (Room){0};

    /* With an image paid for, give every row what this one lacked, if the page can. */
    if (cost == MOVE_COSTS_IMAGE &&
        plan->spare_bytes >= plan->count * (size - row_size(page_row(page->data, slot))))
        rearrange_evenly(page->data, slot, size, settled, plan);
    return room_in_plan(plan, slot);
}

Room
room_for_update(Relation relation, const TablePage *page, int slot, int size, Rearrangement *plan)
{
    Slot present = page_slot(page->data, slot);

    return size <= present.capacity ? (Room){slot, present.offset, present.capacity}
                                    : room_for_growth(relation, page, slot, size, plan);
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
        free = room_for_new_row(page->data);
        free = Min(free, needed - 1);
        page_release(page);
        block = request->skip_free_space_map
                    ? InvalidBlockNumber
                    : ask_free_space_map(relation, page->block, free, needed);
    }
}
