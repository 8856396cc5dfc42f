/*
 * A patch is a record's after image: "write these bytes at this offset", and the checksum that
 * results. A forward change and its redo both apply it, so they cannot differ. A patch that also
 * moves bytes within the page is only right for a whole page; page/cover.h says what covers it.
 *
 * A patch is built before its LSN is known. It names the places that get the LSN (stamps; the
 * pageLSN is always one), and its checksum counts them as zero.
 */
#ifndef WALREC_PAGE_PATCH_H
#define WALREC_PAGE_PATCH_H

#include "page/space.h"

/* What a page may spend on moving bytes by writing them, before its image is the better buy. */
#define MOVE_BUDGET (BLCKSZ / 4)

/* A whole page, a row that is moved and then written again, and the worst case of step headers. */
#define PATCH_MAX_SIZE (BLCKSZ + MOVE_BUDGET + 2048)

/* The page stays untouched while its patch is built, so steps built against it may not overlap. */
typedef struct Patch
{
    const char *page;
    uint64 checksum;
    bool reads_page;
    char *next;
    char bytes[PATCH_MAX_SIZE];
} Patch;

extern void patch_begin(Patch *patch, const char *page);

/* The patch that turns a new page into an empty one. */
extern void patch_format(Patch *patch, const char *page, BlockNumber block);

/* The patch that writes the whole page as it stands. Its checksum is kept, not computed anew. */
extern void patch_image(Patch *patch);

extern void patch_write(Patch *patch, int offset, const void *data, int size);
extern void patch_zero(Patch *patch, int offset, int size);

/* Like patch_write, but leaves out what the page already holds. */
extern void patch_write_changed(Patch *patch, int offset, const char *data, int size);

/* Like patch_write of bytes of the row just stamped, but logs where they are rather than what. */
extern void patch_move(Patch *patch, int to, int from, int size);

/* Likewise for neighbouring rows that go one distance. Takes their new places, highest first. */
extern void patch_shift_rows(Patch *patch, const Extent *rows, int count);

/*
 * Makes the steps so far, which stamp nothing, on a copy of the page, and builds the rest against
 * that. The rest may overlap them, and starts by stamping a row.
 */
extern void patch_continue_on_copy(Patch *patch, char *copy);

/* Makes slots, rows and bounds equal to those of a changed copy of the page. */
extern void patch_match(Patch *patch, const char *copy);

/* The same for bounds and slots alone. */
extern void patch_match_slots(Patch *patch, const char *copy);

extern void patch_stamp(Patch *patch, int offset);

/*
 * The next three leave out what the patch's record says, so its xid and slot must be final.
 * A new row that is to be stamped comes with an LSN of zero.
 */

/* Gives the row at this offset an xid, flags and the stamp. */
extern void patch_stamp_row(Patch *patch, const LogRecord *record, int offset, TransactionId xid,
                            uint8 flags);

/* Writes a row at a place that the record's slot does not have yet, and gives it to the slot. */
extern void patch_place_row(Patch *patch, const LogRecord *record, const char *row, Slot place,
                            bool stamped);

/* For a copy of the page that has had rows added in its gap, in these ascending slots. */
extern void patch_match_added_rows(Patch *patch, const LogRecord *record, const char *copy,
                                   const OffsetNumber *slots, const bool *stamped, int count);

extern Bytes patch_finish(Patch *patch);

/* The rest take the patch that is a record's after image. */

/* Whether it stays within a page. Ask before applying one that was read from the log. */
extern bool patch_is_sound(const LogRecord *record);

/* Where the last row that it stamps starts, or zero. */
extern int patch_stamped_row(const LogRecord *record);

extern void patch_apply(const LogRecord *record, char *page);

/* For a page that holds only that row, as it was before. Leaves out the shifts that made room. */
extern void patch_apply_to_row(const LogRecord *record, char *page);

/* Whether it gives a whole page whatever the page held before. */
static inline bool
patch_is_whole_page(const LogRecord *record)
{
    return record->type == RECORD_FORMAT || record->type == RECORD_IMAGE;
}

#endif
