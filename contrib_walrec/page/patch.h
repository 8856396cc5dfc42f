/*
 * A patch is a record's after image: "write these bytes at this offset", and the checksum that
 * results. A forward change and its redo both apply it, so they cannot differ.
 *
 * A patch is built before its LSN is known. It names the places that get the LSN (stamps; the
 * pageLSN is always one), and its checksum counts them as zero.
 */
#ifndef WALREC_PAGE_PATCH_H
#define WALREC_PAGE_PATCH_H

#include "page/layout.h"

/* A whole page, with the worst case of step headers and a stamp for every row. */
#define PATCH_MAX_SIZE (BLCKSZ + 1024)

/* The page stays untouched while its patch is built, so a patch's steps may not overlap. */
typedef struct Patch
{
    const char *page;
    uint64 checksum;
    char *next;
    char bytes[PATCH_MAX_SIZE];
} Patch;

extern void patch_begin(Patch *patch, const char *page);

/* The patch that turns a new page into an empty one. */
extern void patch_format(Patch *patch, const char *page, BlockNumber block);

extern void patch_write(Patch *patch, int offset, const void *data, int size);

/* Like patch_write, but leaves out what the page already holds. */
extern void patch_write_changed(Patch *patch, int offset, const char *data, int size);

/* Makes slots, rows and bounds equal to those of a changed copy of the page. */
extern void patch_match(Patch *patch, const char *copy);

/* The same, for a copy that only has rows added in the gap. Those are written without comparing. */
extern void patch_match_added_rows(Patch *patch, const char *copy);

extern void patch_stamp(Patch *patch, int offset);

/* The exception to the overlap rule: a stamp on bytes that this patch has made zero. */
extern void patch_stamp_zeroed(Patch *patch, int offset);

extern Bytes patch_finish(Patch *patch);

/* Where the last row that the patch stamps starts, or zero. */
extern int patch_stamped_row(Bytes patch);

/* Whether a patch read from the log stays within a page. */
extern bool patch_is_sound(Bytes patch);
extern void patch_apply(Bytes patch, char *page, Lsn lsn);

#endif
