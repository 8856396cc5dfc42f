/* Finding room for a row: on a given page, or anywhere in the table. */
#ifndef WALREC_ROW_ROOM_H
#define WALREC_ROW_ROOM_H

#include "page/buffer.h"
#include "page/rearrange.h"

#include "utils/snapmgr.h"

/* For a new row. */
typedef struct RoomRequest
{
    int size;
    int slack;   /* what it would like besides, to grow into */
    int reserve; /* bytes that must stay free besides */
    bool in_gap; /* more rows will follow, so a cheap compaction beats a hole */
    bool skip_free_space_map;
    BufferAccessStrategy strategy;
} RoomRequest;

typedef struct Room
{
    int slot;
    int offset; /* zero if there is no room */
    int capacity;
    const Rearrangement *pending; /* makes the room; the row's own record is to carry it */
} Room;

/* The slack that a new row should get: none unless an update could well make it longer. */
extern int room_slack(Relation relation, const HeapTupleData *tuple);

/* For a locked page: the largest new row that it could take, as the free space map wants it. */
extern int room_for_new_row(const char *page);

/* The reserve that the fillfactor asks for beside a new row of this size. */
extern int room_reserve(Relation relation, int size);

/* On a page locked exclusively. Purges and compacts it if that helps, so rows may move. */
extern Room room_on_page(Relation relation, const TablePage *page, const RoomRequest *request);

/*
 * The same for the next version of the row in this slot, which is mostly where the row is. There is
 * none if the page is full, or so nearly full that the row had better move to another. The plan
 * is workspace, and must last as long as the room.
 */
extern Room room_for_update(Relation relation, const TablePage *page, int slot, int size,
                            Rearrangement *plan);

/* Returns with the page locked exclusively. Extends the table if it must. */
extern Room room_in_table(Relation relation, TablePage *page, const RoomRequest *request);

/* Frees the rows that no snapshot can see. Returns how many. */
extern int room_purge(Relation relation, const TablePage *page, GlobalVisState *horizon);

/* Logs and makes the change that turns the page into this edited copy of it. */
extern void room_rewrite_page(const TablePage *page, const char *copy, RecordType type,
                              TransactionId cutoff_xid);

#endif
