/* Reading a table as of a history point, a row at a time. */
#ifndef WALREC_HISTORY_AS_OF_H
#define WALREC_HISTORY_AS_OF_H

#include "history/old_row.h"

typedef struct AsOf
{
    Relation table;
    Trail *trail;
    OldRow *row;
} AsOf;

/* Checks the user's rights and surveys the log. The type is a table's row type. */
extern AsOf as_of_begin(Oid type, NullableDatum time);

/* Reads these columns of the next row into read->row, or all if the list is NULL. */
extern bool as_of_next(const AsOf *read, const ColumnList *columns);

extern void as_of_end(const AsOf *read);

extern PGDLLEXPORT Datum walrec_as_of(PG_FUNCTION_ARGS);

#endif
