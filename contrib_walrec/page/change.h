/*
 * The one way a table page changes. There are no hint bits and no unlogged tidying, which is what
 * lets redo repair a torn page without an image of it. Only a change that moves bytes within the
 * page may need one; page/cover.h says when.
 */
#ifndef WALREC_PAGE_CHANGE_H
#define WALREC_PAGE_CHANGE_H

#include "page/buffer.h"
#include "page/patch.h"

/* What a change does to the page's bit in the visibility map. */
typedef enum MapEffect
{
    MAP_KEEP,
    MAP_SET,
    MAP_CLEAR
} MapEffect;

/* What the log would be charged for moving bytes within a page. */
typedef enum MoveCost
{
    MOVE_COSTS_NOTHING, /* beyond a step: the page is covered, or is never redone */
    MOVE_COSTS_BYTES,
    MOVE_COSTS_IMAGE /* the page has spent so much on bytes that it gets cover now */
} MoveCost;

typedef struct Change
{
    const TablePage *page; /* locked exclusively */
    LogRecord record;
    LogChain *chain; /* the transaction whose record this is, if any */
    Patch patch;
    int bytes_spent; /* on moving bytes by writing them */
    MapEffect map_effect;
    Buffer map;
} Change;

/* The caller then fills in the record and the patch. */
extern void change_begin(Change *change, const TablePage *page, RecordType type);
extern void change_map(Change *change, Relation relation, MapEffect effect);

/* Gives a row this xid and flags, and the change's own LSN. A mark stays. */
extern void change_stamp_row(Change *change, int row_offset, TransactionId xid, uint8 flags);

extern MoveCost change_cost_of_moving(const TablePage *page, int size);

/*
 * Whether a change that moves this many bytes in all should use patch_move(). If not, it writes
 * them. Only for a backend in a running transaction, as no other process can delay a checkpoint.
 */
extern bool change_choose_to_move(Change *change, int size);

/* Logs the change and makes it. Either both happen, or there is an error and neither does. */
extern Lsn change_commit(Change *change);

/* Formats a locked page if it is new. */
extern void change_format_if_new(const TablePage *page);

#endif
