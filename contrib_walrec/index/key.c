#include "index/key.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/nbtree.h"
#include "access/sysattr.h"
#include "access/xact.h"
#include "utils/datum.h"
#include "utils/resowner.h"

#include "index/expressions.h"

/* Zero for an expression. */
static inline AttrNumber
table_column(Relation index, int column)
{
    return index->rd_index->indkey.values[column];
}

bool
column_differs(TupleDesc descriptor, AttrNumber number, HeapTuple a, HeapTuple b)
{
    Form_pg_attribute attribute;
    Datum values[2];
    bool nulls[2];

    if (number <= 0)
        return number != TableOidAttributeNumber;
    attribute = TupleDescAttr(descriptor, number - 1);
    values[0] = heap_getattr(a, number, descriptor, &nulls[0]);
    values[1] = heap_getattr(b, number, descriptor, &nulls[1]);
    if (nulls[0] || nulls[1])
        return nulls[0] != nulls[1];
    return !datumIsEqual(values[0], values[1], attribute->attbyval, attribute->attlen);
}

bool
key_inputs_differ(const List *inputs, TupleDesc descriptor, HeapTuple a, HeapTuple b)
{
    for (int i = 0; i < list_length(inputs); i++)
        if (column_differs(descriptor, (AttrNumber) list_nth_int(inputs, i), a, b))
            return true;
    return false;
}

static IndexKey *
new_key(Relation index)
{
    int count = IndexRelationGetNumberOfAttributes(index);
    IndexKey *key = palloc(offsetof(IndexKey, columns) + sizeof(KeyColumn) * count);

    key->count = count;
    return key;
}

static inline void
set_type(KeyColumn *column, TupleDesc descriptor, int number)
{
    column->length = TupleDescAttr(descriptor, number - 1)->attlen;
    column->by_value = TupleDescAttr(descriptor, number - 1)->attbyval;
}

IndexKey *
key_of_row(Relation table, Relation index, HeapTuple row)
{
    IndexKey *key = new_key(index);

    if (index_has_expressions(index) && !expressions_compute(table, index, row, key))
        return NULL;
    for (int i = 0; i < key->count; i++)
    {
        KeyColumn *column = &key->columns[i];
        AttrNumber number = table_column(index, i);

        if (number == 0)
            continue;
        set_type(column, RelationGetDescr(table), number);
        column->value = heap_getattr(row, number, RelationGetDescr(table), &column->null);
    }
    return key;
}

IndexKey *
key_of_entry(Relation index, IndexTuple entry)
{
    IndexKey *key = new_key(index);

    for (int i = 0; i < key->count; i++)
    {
        KeyColumn *column = &key->columns[i];

        set_type(column, RelationGetDescr(index), i + 1);
        column->value = index_getattr(entry, i + 1, RelationGetDescr(index), &column->null);
    }
    return key;
}

bool
key_is_inline(Relation index, HeapTuple row)
{
    if (index_has_expressions(index))
        return false;
    for (int i = 0; HeapTupleHasExternal(row) && i < RelationGetDescr(index)->natts; i++)
        if (TupleDescAttr(RelationGetDescr(index), i)->attlen == -1)
            return false;
    return true;
}

void
key_unpack(const IndexKey *key, Datum *values, bool *nulls)
{
    for (int i = 0; i < key->count; i++)
    {
        values[i] = key->columns[i].value;
        nulls[i] = key->columns[i].null;
    }
}

/* The first column's type decides: an entry holds a name as a C string, without the padding. */
static inline bool
columns_identical(const KeyColumn *a, const KeyColumn *b)
{
    if (a->null || b->null)
        return a->null == b->null;
    return datum_image_eq(a->value, b->value, a->by_value, a->length);
}

bool
keys_identical(const IndexKey *a, const IndexKey *b)
{
    if (a == NULL || b == NULL)
        return a == b;
    for (int i = 0; i < a->count; i++)
        if (!columns_identical(&a->columns[i], &b->columns[i]))
            return false;
    return true;
}

int
keys_compare(Relation index, const IndexKey *a, const IndexKey *b)
{
    for (int i = 0; i < IndexRelationGetNumberOfKeyAttributes(index); i++)
    {
        const KeyColumn *left = &a->columns[i];
        const KeyColumn *right = &b->columns[i];
        int order = (int) left->null - (int) right->null;

        if (!left->null && !right->null)
            order = DatumGetInt32(
                FunctionCall2Coll(index_getprocinfo(index, (AttrNumber) (i + 1), BTORDER_PROC),
                                  index->rd_indcollation[i], left->value, right->value));
        if (order != 0)
            return order;
    }
    return 0;
}

/* A TID never has two entries with equal keys, so equality picks out one at most. */
bool
key_matches_entry(Relation index, const IndexKey *key, IndexTuple entry)
{
    return key && keys_compare(index, key_of_entry(index, entry), key) == 0;
}

/* Whether computing a key can fail: the index has expressions, or its columns may be toasted. */
static bool
keys_may_fail(Relation table, Relation index)
{
    if (index_has_expressions(index))
        return true;
    for (int i = 0; i < IndexRelationGetNumberOfAttributes(index); i++)
        if (TupleDescAttr(RelationGetDescr(table), table_column(index, i) - 1)->attlen == -1)
            return OidIsValid(table->rd_rel->reltoastrelid);
    return false;
}

/* Errors that say nothing about the row: a cancel, a deadlock, a full disk and the like. */
static bool
is_circumstantial(int code)
{
    int category = ERRCODE_TO_CATEGORY(code);

    return category == ERRCODE_OPERATOR_INTERVENTION || category == ERRCODE_TRANSACTION_ROLLBACK ||
           category == ERRCODE_INSUFFICIENT_RESOURCES || category == ERRCODE_SYSTEM_ERROR ||
           code == ERRCODE_LOCK_NOT_AVAILABLE;
}

static bool
run_in_subtransaction(void (*task)(void *), void *argument)
{
    MemoryContext context = CurrentMemoryContext;
    ResourceOwner owner = CurrentResourceOwner;
    ErrorData *volatile error = NULL;

    BeginInternalSubTransaction(NULL);
    MemoryContextSwitchTo(context);
    PG_TRY();
    {
        task(argument);
        ReleaseCurrentSubTransaction();
    }
    PG_CATCH();
    {
        MemoryContextSwitchTo(context);
        error = CopyErrorData();
        FlushErrorState();
        RollbackAndReleaseCurrentSubTransaction();
    }
    PG_END_TRY();
    MemoryContextSwitchTo(context);
    CurrentResourceOwner = owner;
    if (error && is_circumstantial(error->sqlerrcode))
        ReThrowError(error);
    if (error)
        elog(DEBUG1, "could not compute the index key of a row version: %s", error->message);
    return error == NULL;
}

bool
keys_attempt(Relation table, Relation index, void (*task)(void *), void *argument)
{
    if (keys_may_fail(table, index))
        return !IsInParallelMode() && run_in_subtransaction(task, argument);
    task(argument);
    return true;
}
