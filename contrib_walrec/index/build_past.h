/*
 * What an index build does about the older versions of a row. It has indexed the newest. If a
 * snapshot may see one with another key, such snapshots must not use the index.
 */
#ifndef WALREC_INDEX_BUILD_PAST_H
#define WALREC_INDEX_BUILD_PAST_H

#include "compat.h"

#include "nodes/execnodes.h"

typedef struct BuildPast BuildPast;

extern BuildPast *build_past_begin(Relation table, Relation index, IndexInfo *info,
                                   TransactionId oldest_xmin);

/* Remembers that this row of the block being read has older versions. Its page may be locked. */
extern void build_past_note(BuildPast *past, int slot);

/* Deals with the rows that were noted. No page may be locked. */
extern void build_past_finish_block(BuildPast *past, BlockNumber block);
extern void build_past_end(BuildPast *past);

#endif
