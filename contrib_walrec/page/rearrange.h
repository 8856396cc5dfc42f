/*
 * Plans for moving rows within a page to make room. Planning changes nothing; page/space.h says
 * what settled_lsn protects.
 */
#ifndef WALREC_PAGE_REARRANGE_H
#define WALREC_PAGE_REARRANGE_H

#include "page/patch.h"
#include "page/space.h"

typedef struct Rearrangement
{
    int count;
    Extent rows[PAGE_MAX_SLOTS]; /* their new places, highest first */
    int moved_bytes;
    int spare_bytes; /* after a plan for growth: what the page still has to give */
} Rearrangement;

/* Packs the rows, so that all that space_for_new_row() counts is in the gap. */
extern void rearrange_for_new_row(const char *page, Lsn settled_lsn, Rearrangement *plan);

/*
 * Gives the row in a slot this capacity by pushing its neighbours into the nearest slack, on
 * whichever side moves less. False if the page has too little.
 */
extern bool rearrange_for_growth(const char *page, int slot, int capacity, Lsn settled_lsn,
                                 Rearrangement *plan);

/* For a growth that fits: shares out the rest as slack, so that the next ones move nothing. */
extern void rearrange_evenly(const char *page, int slot, int capacity, Lsn settled_lsn,
                             Rearrangement *plan);

/* Adds the plan to a patch, with the rows as moves or as bytes. */
extern void rearrange_patch(Patch *patch, const Rearrangement *plan, bool by_moves);

#endif
