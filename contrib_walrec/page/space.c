#include "page/space.h"

#include <wchar.h>

#include "page/row.h"

int
space_list_rows(const char *page, Extent *extents)
{
    int slots = page_slot_count(page);
    int count = 0;

    /* Slot order is nearly the order wanted, hence the insertion sort. */
    for (int number = 1; number <= slots; number++)
    {
        Slot slot = page_slot(page, number);
        int place = count;

        if (slot.offset == 0)
            continue;
        for (; place > 0 && extents[place - 1].offset < slot.offset; place--)
            extents[place] = extents[place - 1];
        extents[place] = (Extent){slot.offset, slot.capacity, number};
        count++;
    }
    return count;
}

int
space_kept_beside_new_row(const char *page, Slot slot, Lsn settled_lsn)
{
    int needed = space_needed(page, slot, settled_lsn);
    int with_slack = needed < slot.capacity ? needed + row_heap_margin(page + slot.offset) : needed;

    return Min(with_slack, slot.capacity);
}

int
space_next_slot(const char *page, int after)
{
    int slots = page_slot_count(page);
    int number = Max(slots, after) + 1;

    /* An unused slot is four zero bytes, and this is the C library's fast search for those. */
    StaticAssertStmt(sizeof(wchar_t) == sizeof(Slot), "a slot reads as a wide character");
    if (after < slots)
    {
        const wchar_t *first = (const wchar_t *) (page + slot_offset(1));
        const wchar_t *unused = wmemchr(first + after, 0, slots - after);

        number = unused ? (int) (unused - first) + 1 : number;
    }
    return number <= PAGE_MAX_SLOTS ? number : 0;
}

int
space_for_new_row(const char *page, Lsn settled_lsn)
{
    int slots = page_slot_count(page);
    int slot = space_next_slot(page, 0);
    int room = slot == 0 ? 0 : BLCKSZ - slot_offset(Max(slots, slot) + 1);

    for (int number = 1; number <= slots && room > 0; number++)
        if (page_slot(page, number).offset != 0)
            room -= space_kept_beside_new_row(page, page_slot(page, number), settled_lsn);
    return Max(room, 0);
}

int
space_find(const char *page, int slot, int size)
{
    Extent extents[PAGE_MAX_SLOTS];
    int gap = space_in_gap(page, slot);
    int count;
    int top = BLCKSZ;

    if (gap >= size)
        return page_upper(page) - size;
    if (gap < 0)
        return 0;
    count = space_list_rows(page, extents);
    for (int i = 0; i < count; i++)
    {
        if (extents[i].slot == slot)
            continue;
        if (top - (extents[i].offset + extents[i].capacity) >= size)
            return top - size;
        top = extents[i].offset;
    }
    return top - (page_upper(page) - gap) >= size ? top - size : 0;
}

void
space_set_slot(char *copy, int slot, Slot value)
{
    PageHeader header = (PageHeader) copy;

    memcpy(copy + slot_offset(slot), &value, sizeof(value));
    header->pd_lower = Max(header->pd_lower, slot_offset(slot + 1));
}

char *
space_add_row(char *copy, int slot, int capacity)
{
    PageHeader header = (PageHeader) copy;

    Assert(space_in_gap(copy, slot) >= capacity);
    header->pd_upper -= capacity;
    space_set_slot(copy, slot, (Slot){header->pd_upper, capacity});
    return copy + header->pd_upper;
}

void
space_drop_unused_slots(char *copy)
{
    int slots = page_slot_count(copy);

    while (slots > 0 && slot_is_unused(page_slot(copy, slots)))
        slots--;
    ((PageHeader) copy)->pd_lower = slot_offset(slots + 1);
}

static const char *
check_slot(const char *page, Slot slot)
{
    const char *row = page + slot.offset;

    if (slot.offset == 0)
        return slot.capacity > SLOT_UNDONE.capacity ? "slot has no row and an unknown state" : NULL;
    if (slot.offset < page_upper(page) || slot.capacity < ROW_HEADER_SIZE ||
        slot.offset + slot.capacity > BLCKSZ)
        return "row lies outside the page's row space";
    if (row_size(row) < ROW_HEADER_SIZE || row_size(row) > slot.capacity)
        return "row does not fit its slot";
    if (!body_is_sound(row_body(row)))
        return "row has an invalid header";
    if (row_header(row).lsn > page_lsn(page))
        return "row is newer than its page";
    return NULL;
}

const char *
space_check(const char *page, int *slot)
{
    Extent extents[PAGE_MAX_SLOTS];
    int lower = page_lower(page);
    int count;

    *slot = 0;
    if (page_is_new(page))
        return NULL;
    if (lower < PAGE_HEADER_SIZE || lower > slot_offset(PAGE_MAX_SLOTS + 1) ||
        lower % sizeof(Slot) != 0 || lower > page_upper(page) || page_upper(page) > BLCKSZ)
        return "page has invalid bounds";
    for (int offset = lower; offset < page_upper(page); offset++)
        if (page[offset] != 0)
            return "page has data in its gap";
    for (*slot = 1; *slot <= page_slot_count(page); (*slot)++)
    {
        const char *fault = check_slot(page, page_slot(page, *slot));

        if (fault)
            return fault;
    }
    count = space_list_rows(page, extents);
    for (int i = 1; i < count; i++)
    {
        *slot = extents[i].slot;
        if (extents[i].offset + extents[i].capacity > extents[i - 1].offset)
            return "row overlaps another";
    }
    *slot = 0;
    return NULL;
}
