/*
 * What an index build does about the older versions of a row, having indexed the newest. If a
 * snapshot may see one with another key, a new index is kept from such snapshots. The server does
 * not do that for an index that is rebuilt, or for a BRIN range that is summarized, so there the
 * older versions of marked rows get entries too.
 */
#ifndef WALREC_INDEX_BUILD_PAST_H
#define WALREC_INDEX_BUILD_PAST_H

#include "compat.h"

#include "access/tableam.h"
#include "nodes/execnodes.h"

typedef struct Build
{
    Relation table;
    Relation index;
    IndexInfo *info;
    TransactionId oldest_xmin;
    bool beside_writers; /* a BRIN range is being summarized */
    IndexBuildCallback callback;
    void *callback_state;
} Build;

typedef struct BuildPast BuildPast;

extern BuildPast *build_past_begin(const Build *build);

/* Remembers that this row of the block being read has older versions. Its page may be locked. */
extern void build_past_note(BuildPast *past, int slot);

/* Deals with the rows that were noted. No page may be locked. */
extern void build_past_finish_block(BuildPast *past, BlockNumber block);
extern void build_past_end(BuildPast *past);

#endif
