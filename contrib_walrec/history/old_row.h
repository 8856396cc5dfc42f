/* The values of a row that a trail is at, with the columns of the member's root table. */
#ifndef WALREC_HISTORY_OLD_ROW_H
#define WALREC_HISTORY_OLD_ROW_H

#include "history/trail.h"

typedef struct OldRow
{
    bool exists;
    Member *member;
    Datum values[MaxHeapAttributeNumber];
    bool nulls[MaxHeapAttributeNumber];

    MemoryContext memory; /* for values from the log */
    bool memory_used;
    HeapTupleData tuple;
    TupleBuffer buffer;
} OldRow;

/* Some of a root table's columns, counted from zero. */
typedef struct ColumnList
{
    int count;
    int *indexes; /* ascending */
} ColumnList;

extern OldRow *old_row_create(void);

/*
 * Reads these columns, or all if the list is NULL. The values last until the next read. A toasted
 * value stays a pointer only if the past's snapshot keeps its chunks from VACUUM.
 */
extern void old_row_read(OldRow *row, const Trail *trail, const ColumnList *columns);

/* A palloc'd value of the root's row type, from a row whose columns have all been read. */
extern Datum old_row_as_datum(OldRow *row);

/* Takes the values from a slot of the member's own, which must outlast them. */
extern void old_row_from_slot(OldRow *row, Member *member, TupleTableSlot *slot);

/* Whether two rows of one root table have the same bytes in a column, however they are stored. */
extern bool old_rows_agree(const OldRow *left, const OldRow *right, int index);

#endif
