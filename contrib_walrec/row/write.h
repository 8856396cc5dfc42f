/* The steps that every writer shares: getting ready, and logging a new row or a tombstone. */
#ifndef WALREC_ROW_WRITE_H
#define WALREC_ROW_WRITE_H

#include "page/change.h"
#include "row/room.h"

#include "executor/tuptable.h"

typedef struct NewRow
{
    HeapTuple tuple; /* toasted; gets its t_self here */
    RowVersion header;
    bool frozen; /* the header's LSN stands, rather than that of the record */
} NewRow;

typedef struct InsertOptions
{
    CommandId command;
    uint32 speculative_token;
    Bytes lockers;
    bool set_all_visible; /* where the page holds nothing but frozen rows */
    bool redo_only; /* they stand or fall with their file, whichever subtransaction writes them */
    bool skip_free_space_map;
    BufferAccessStrategy strategy;
} InsertOptions;

/* A row's next version, in the same slot. */
typedef struct Revision
{
    HeapTuple tuple;   /* toasted */
    RowVersion header; /* with ROW_MARKED if an index key changes; an earlier mark stays anyway */
    RowVersion before; /* the version that it replaces */
    CommandId command;
    Bytes lockers;
} Revision;

typedef struct Tombstone
{
    RowOperation operation;
    RowVersion header;
    CommandId command;
    ItemPointerData moved_to;
    Bytes lockers;
    bool redo_only;
} Tombstone;

/* Before any page is locked. May wait for a checkpoint. */
extern void write_begin(Relation relation);

/* The slot's own tuple, with the system columns of a row that this command writes. */
extern HeapTuple write_take_tuple(Relation relation, TupleTableSlot *slot, CommandId command,
                                  bool *should_free);

/* The tuple as it will be stored: itself, or a new one. Raises the error for a row too big. */
extern HeapTuple write_toast(Relation relation, HeapTuple tuple, HeapTuple old, int options);
extern bool write_needs_toast(HeapTuple tuple, HeapTuple old);

extern void write_row_at(Relation relation, const TablePage *page, Room room, NewRow *row,
                         const InsertOptions *options);
extern void write_row(Relation relation, NewRow *row, const InsertOptions *options);

/* Writes as many of the rows as fit in a page's gap, or one in a hole, and returns how many. */
extern int write_page_of_rows(Relation relation, NewRow *rows, int count,
                              const InsertOptions *options);

/* Updates a row on a page that is locked exclusively, in the room from room_for_update(). */
extern void write_in_place(Relation relation, const TablePage *page, Room room,
                           const Revision *revision);

extern void write_tombstone(Relation relation, const TablePage *page, int slot,
                            const Tombstone *tombstone);

#endif
