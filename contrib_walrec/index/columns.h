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

typedef struct IndexedColumns
{
    int count;
    ColumnRole columns[FLEXIBLE_ARRAY_MEMBER];
} IndexedColumns;

/* May read the catalogs. The result lasts until the next invalidation is accepted. */
extern const IndexedColumns *columns_of(Relation relation);

/* The roles of the columns that differ. A toasted identity column always counts as changed. */
extern uint8 columns_changed(const IndexedColumns *columns, TupleDesc descriptor, HeapTuple old,
                             HeapTuple new);

#endif
