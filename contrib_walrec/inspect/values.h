/* Row data in a form fit to show. */
#ifndef WALREC_INSPECT_VALUES_H
#define WALREC_INSPECT_VALUES_H

#include "log/record.h"

#include "lib/stringinfo.h"
#include "utils/rel.h"

/* Each column as a JSON value; NULL for a dropped one. */
typedef struct RowValues
{
    TupleDesc descriptor;
    char **json;
} RowValues;

/* Whether the user may see all of the table's rows and columns. */
extern bool values_are_permitted(Oid relation);

/* Whether the columns, by the table's own description, fill the body exactly. */
extern bool values_fit(TupleDesc descriptor, Bytes body);

/* Whether the transaction has committed or is ours, so that its changes to types hold for us. */
extern bool values_are_lasting(TransactionId xid);

/*
 * False if a rollback may have taken away a column of its row; another may have that number now.
 * The caller has locked the table.
 */
extern bool values_are_readable(const LogRecord *record);

/*
 * NULL for a body that is empty or does not fit the table. Unless its writer is lasting, values of
 * row types are not decoded: they may have an attribute whose number now belongs to another type.
 */
extern RowValues *values_of_body(Relation relation, Bytes body, bool lasting);

/* An object by column name; NULL for NULL. */
extern char *values_to_json(const RowValues *values);

/* The first few columns, or those that differ. Either row may be NULL. */
extern void values_summarize(StringInfo text, const RowValues *before, const RowValues *after);

#endif
