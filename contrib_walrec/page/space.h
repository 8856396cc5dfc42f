/*
 * Room on a page. These functions only compute: they read a page or change a private copy.
 *
 * settled_lsn is one below which nothing can be rolled back. A row that is newer keeps its whole
 * capacity, so undo always finds room.
 */
#ifndef WALREC_PAGE_SPACE_H
#define WALREC_PAGE_SPACE_H

#include "page/layout.h"

/* The first unused slot after this one, which may be a new one; zero if the page has no more. */
extern int space_next_slot(const char *page, int after);

/* Bytes in the gap, less a slot's if this one is new. */
static inline int
space_in_gap(const char *page, int slot)
{
    return page_upper(page) - Max(page_lower(page), slot_offset(slot + 1));
}

/* What the row in this slot, present or to come, could have after a compaction. */
extern int space_for_slot(const char *page, int slot, Lsn settled_lsn);

/* The largest row that could be added after a compaction. */
extern int space_for_new_row(const char *page, Lsn settled_lsn);

/* An offset with room for this slot's row without moving others, or zero. */
extern int space_find(const char *page, int slot, int size);

/* Packs the rows into the copy. The growing slot, if any, ends up next to the gap. */
extern void space_compact(const char *page, char *copy, int growing_slot, Lsn settled_lsn);

/* On a copy: takes room for a row from the gap, and returns where it starts. */
extern char *space_add_row(char *copy, int slot, int size);
extern void space_set_slot(char *copy, int slot, Slot value);
extern void space_drop_unused_slots(char *copy);

/* NULL, or the first thing wrong with the layout of a page, and in which slot. */
extern const char *space_check(const char *page, int *slot);

#endif
