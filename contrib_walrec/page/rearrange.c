#include "page/rearrange.h"

/* A page's rows around one that grows. All arrays are in the plan's order, highest offset first. */
typedef struct Growth
{
    int row; /* the index of the one that grows */
    int lacking;
    int spare_above;
    int spare_below;
    uint16 needed[PAGE_MAX_SLOTS];
    uint16 spare[PAGE_MAX_SLOTS + 1]; /* from what each needs up to the next; the last is the gap */
} Growth;

/* Gives the rows their capacities in order from the end of the page, without holes. */
static void
pack(const char *page, Rearrangement *plan)
{
    int top = BLCKSZ;

    plan->moved_bytes = 0;
    for (Extent *row = plan->rows; row < plan->rows + plan->count; row++)
    {
        top -= row->capacity;
        if (top != row->offset)
            plan->moved_bytes += row_size(page + row->offset);
        row->offset = top;
    }
}

void
rearrange_for_new_row(const char *page, Lsn settled_lsn, Rearrangement *plan)
{
    plan->count = space_list_rows(page, plan->rows);
    for (Extent *row = plan->rows; row < plan->rows + plan->count; row++)
        row->capacity = space_kept_beside_new_row(page, page_slot(page, row->slot), settled_lsn);
    pack(page, plan);
}

static void
survey(const char *page, int slot, int capacity, Lsn settled_lsn, Rearrangement *plan,
       Growth *growth)
{
    int top = BLCKSZ;

    plan->count = space_list_rows(page, plan->rows);
    growth->row = -1;
    growth->lacking = growth->spare_above = growth->spare_below = 0;
    for (int i = 0; i < plan->count; i++)
    {
        Extent row = plan->rows[i];

        growth->needed[i] = space_needed(page, (Slot){row.offset, row.capacity}, settled_lsn);
        growth->spare[i] = top - row.offset - growth->needed[i];
        if (row.slot == slot)
        {
            growth->row = i;
            growth->lacking = capacity - (top - row.offset);
            growth->needed[i] = capacity;
        }
        else
            *(growth->row < 0 ? &growth->spare_above : &growth->spare_below) += growth->spare[i];
        top = row.offset;
    }
    Assert(growth->row >= 0);
    growth->spare[plan->count] = top - page_lower(page);
    growth->spare_below += growth->spare[plan->count];
    plan->spare_bytes = growth->spare_above + growth->spare_below - growth->lacking;
}

/*
 * Takes this much of what is lacking from above and the rest from below. Returns about how many
 * bytes move. The plan's offsets change only if asked.
 */
static int
push(const Growth *growth, Rearrangement *plan, int above, bool for_real)
{
    int below = growth->lacking - above;
    int moved = 0;

    for (int i = growth->row - 1; above > 0; above -= growth->spare[i--])
    {
        moved += growth->needed[i];
        plan->rows[i].offset += for_real ? above : 0;
    }
    for (int i = growth->row; below > 0; below -= growth->spare[++i])
    {
        moved += growth->needed[i];
        plan->rows[i].offset -= for_real ? below : 0;
    }
    return moved;
}

bool
rearrange_for_growth(const char *page, int slot, int capacity, Lsn settled_lsn, Rearrangement *plan)
{
    Growth growth;
    int most_above;
    int least_above;
    int top = BLCKSZ;

    survey(page, slot, capacity, settled_lsn, plan, &growth);
    if (plan->spare_bytes < 0)
        return false;
    most_above = Min(growth.lacking, growth.spare_above);
    least_above = Max(growth.lacking - growth.spare_below, Min(growth.lacking, 0));
    if (push(&growth, plan, most_above, false) <= push(&growth, plan, least_above, false))
        least_above = most_above;
    plan->moved_bytes = push(&growth, plan, least_above, true);

    /* A row that has given up slack ends where the next begins. Ours gets what is free anyway. */
    plan->rows[growth.row].capacity = Min(capacity + ROW_MAX_SLACK, BLCKSZ);
    for (Extent *row = plan->rows; row < plan->rows + plan->count; row++)
    {
        row->capacity = Min(row->capacity, top - row->offset);
        top = row->offset;
    }
    return true;
}

void
rearrange_evenly(const char *page, int slot, int capacity, Lsn settled_lsn, Rearrangement *plan)
{
    Growth growth;
    int share;

    survey(page, slot, capacity, settled_lsn, plan, &growth);
    Assert(plan->spare_bytes >= 0);
    share = Min(plan->spare_bytes / Max(plan->count, 1), 2 * ROW_MAX_SLACK);
    for (int i = 0; i < plan->count; i++)
    {
        RowVersion header = row_header(page + plan->rows[i].offset);

        /* What a running writer's row is given cannot be taken back for others until it ends. */
        plan->rows[i].capacity = growth.needed[i];
        if (i != growth.row && (header.lsn < settled_lsn || (header.flags & ROW_FIRST)))
            plan->rows[i].capacity += share;
    }
    pack(page, plan);
}

static inline int
old_offset(const char *page, const Extent *row)
{
    return page_slot(page, row->slot).offset;
}

static inline int
old_end(const char *page, const Extent *row)
{
    return old_offset(page, row) + row_size(page + old_offset(page, row));
}

/* How many rows from this one on go the same distance, and lie less than so many bytes apart. */
static inline int
rows_together(const char *page, const Extent *row, const Extent *end, int apart)
{
    int distance = row->offset - old_offset(page, row);
    const Extent *next = row + 1;

    while (next < end && next->offset - old_offset(page, next) == distance &&
           old_offset(page, next - 1) - old_end(page, next) < apart)
        next++;
    return (int) (next - row);
}

static void
add_rows(Patch *patch, const Rearrangement *plan, bool by_moves)
{
    const Extent *end = plan->rows + plan->count;
    const char *page = patch->page;

    for (const Extent *row = plan->rows; row < end;)
    {
        int count = rows_together(page, row, end, by_moves ? BLCKSZ : ROW_MAX_SLACK);
        const Extent *last = row + count - 1;
        int from = old_offset(page, last);

        if (last->offset != from && by_moves)
            patch_shift_rows(patch, row, count);
        else if (last->offset != from)
            patch_write(patch, last->offset, page + from, old_end(page, row) - from);
        row += count;
    }
}

/* Shifts set the offsets themselves. */
static void
add_capacities(Patch *patch, const Rearrangement *plan, uint16 upper)
{
    for (const Extent *row = plan->rows; row < plan->rows + plan->count; row++)
        if (row->capacity != page_slot(patch->page, row->slot).capacity)
            patch_write_changed(patch, slot_offset(row->slot) + (int) offsetof(Slot, capacity),
                                (const char *) &row->capacity, sizeof(row->capacity));
    patch_write_changed(patch, PAGE_UPPER_OFFSET, (const char *) &upper, sizeof(upper));
}

static void
add_slots(Patch *patch, const Rearrangement *plan, uint16 upper)
{
    PGAlignedBlock head;

    memcpy(head.data, patch->page, page_lower(patch->page));
    ((PageHeader) head.data)->pd_upper = upper;
    for (const Extent *row = plan->rows; row < plan->rows + plan->count; row++)
        space_set_slot(head.data, row->slot, (Slot){row->offset, row->capacity});
    patch_match_slots(patch, head.data);
}

void
rearrange_patch(Patch *patch, const Rearrangement *plan, bool by_moves)
{
    int upper = plan->count > 0 ? plan->rows[plan->count - 1].offset : BLCKSZ;
    int old_upper = page_upper(patch->page);

    add_rows(patch, plan, by_moves);
    if (upper > old_upper)
        patch_zero(patch, old_upper, upper - old_upper);
    if (by_moves)
        add_capacities(patch, plan, upper);
    else
        add_slots(patch, plan, upper);
}
