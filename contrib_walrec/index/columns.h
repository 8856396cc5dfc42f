/* Which kinds of column an update changes. */
#ifndef WALREC_INDEX_COLUMNS_H
#define WALREC_INDEX_COLUMNS_H

#include "compat.h"

#include "access/htup.h"
#include "utils/rel.h"

#define COLUMN_INDEXED 0x01  /* some index depends on it */
#define COLUMN_KEY 0x02      /* a foreign key could refer to it */
#define COLUMN_IDENTITY 0x04 /* part of the replica identity */

typedef struct ColumnRole
{
    AttrNumber number; /* zero for the whole row */
    uint8 roles;
} ColumnRole;

/* A column that an index's key or predicate reads. */
typedef struct IndexInput
{
    Oid index;
    AttrNumber number;
    bool pins_row; /* it is a key of an index that has one entry for each row */
} IndexInput;

/* One piece of memory, as the relcache frees it. */
typedef struct IndexedColumns
{
    int input_count;
    IndexInput *inputs; /* by index, in the order in which the executor takes them */
    int count;
    ColumnRole columns[FLEXIBLE_ARRAY_MEMBER];
} IndexedColumns;

/* May read the catalogs. The result lasts until the next invalidation is accepted. */
extern const IndexedColumns *columns_of(Relation relation);

/* The roles of the columns that differ. A toasted identity column always counts as changed. */
extern uint8 columns_changed(const IndexedColumns *columns, TupleDesc descriptor, HeapTuple old,
                             HeapTuple new);

/*
 * The indexes that read a column which differs. NIL if it is plain already that the row has to
 * move. Compares bytes only, so a page may be locked.
 */
extern List *columns_changed_indexes(const IndexedColumns *columns, TupleDesc descriptor,
                                     HeapTuple old, HeapTuple new);

#endif
