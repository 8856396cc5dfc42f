/* The stored form of a patch's steps, for the files that write and apply them. */
#ifndef WALREC_PAGE_PATCH_STEP_H
#define WALREC_PAGE_PATCH_STEP_H

/* A step starts with 16 bits: its kind above its offset. docs/formats.md gives the rest. */
typedef enum StepKind
{
    STEP_WRITE,
    STEP_ZERO,
    STEP_STAMP,
    STEP_FLAGS,  /* a row gets new flags and the stamp */
    STEP_HEADER, /* and the record's xid */
    STEP_ROWS,   /* whole rows, each below the one before, and their consecutive slots */
    STEP_MOVE,   /* bytes from elsewhere in the row that has just been stamped */
    STEP_SHIFT   /* whole rows as they were before the patch; their slots follow them */
} StepKind;

#define STEP_OFFSET_BITS 13

/* How a STEP_ROWS goes on, and what else it sets. */
enum
{
    ROWS_SET_LOWER = 1 << 0, /* the last slot ends the slots */
    ROWS_SET_UPPER = 1 << 1, /* the last row starts the rows */
    ROWS_OWN_SLOTS = 1 << 2, /* a first slot and a count follow; else one row, in the record's */
    ROWS_OWN_XID = 1 << 3,   /* an xid follows; else the record's */
    ROWS_OWN_LSN = 1 << 4    /* an LSN follows; else the rows are stamped */
};

/* Each row starts with a varint: its body's size above its slack. */
#define ROWS_SLACK_BITS 5

#endif
