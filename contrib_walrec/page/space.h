/*
 * Room on a page. These functions only compute: they read a page or change a private copy.
 *
 * settled_lsn is one below which nothing on the page can be rolled back. A row that is newer keeps
 * its whole capacity, so undo always finds room. Any other row's slack, the capacity beyond its
 * size, may go to a neighbour that grows. New rows take only what exceeds row_heap_margin().
 */
#ifndef WALREC_PAGE_SPACE_H
#define WALREC_PAGE_SPACE_H

#include "page/layout.h"

typedef struct Extent
{
    uint16 offset;
    uint16 capacity;
    uint16 slot;
} Extent;

/* Lists the rows, highest offset first, and returns how many there are. */
extern int space_list_rows(const char *page, Extent *extents);

/* The least capacity that the row in this slot must keep. Undoing an insert needs none. */
static inline int
space_needed(const char *page, Slot slot, Lsn settled_lsn)
{
    const char *row = page + slot.offset;
    RowVersion header = row_header(row);

    return header.lsn < settled_lsn || (header.flags & ROW_FIRST) ? row_size(row) : slot.capacity;
}

extern int space_kept_beside_new_row(const char *page, Slot slot, Lsn settled_lsn);

/* The first unused slot after this one, which may be a new one; zero if the page has no more. */
extern int space_next_slot(const char *page, int after);

/* Bytes in the gap, less a slot's if this one is new. */
static inline int
space_in_gap(const char *page, int slot)
{
    return page_upper(page) - Max(page_lower(page), slot_offset(slot + 1));
}

/* The largest row that could be added after a compaction. */
extern int space_for_new_row(const char *page, Lsn settled_lsn);

/* An offset with room for this slot's row without moving others, or zero. */
extern int space_find(const char *page, int slot, int size);

/* On a copy: takes room for a row from the gap, and returns where it starts. */
extern char *space_add_row(char *copy, int slot, int capacity);
extern void space_set_slot(char *copy, int slot, Slot value);
extern void space_drop_unused_slots(char *copy);

/* NULL, or the first thing wrong with the layout of a page, and in which slot. */
extern const char *space_check(const char *page, int *slot);

#endif
