#include "index/columns.h"

#include "access/htup_details.h"
#include "access/sysattr.h"
#include "utils/memutils.h"

#include "index/key.h"

static bool
pins_row(Relation index, AttrNumber number)
{
    if (index_kind(index) != INDEX_ONE_ENTRY || index_is_partial(index) || number == 0)
        return false;
    for (int i = 0; i < IndexRelationGetNumberOfAttributes(index); i++)
        if (index->rd_index->indkey.values[i] == number)
            return true;
    return false;
}

static List *
list_inputs(const List *indexes)
{
    List *inputs = NIL;

    for (int i = 0; i < list_length(indexes); i++)
    {
        Relation index = index_open(list_nth_oid(indexes, i), AccessShareLock);
        List *numbers = index_inputs(index);

        for (int j = 0; j < list_length(numbers); j++)
        {
            IndexInput *input = palloc(sizeof(IndexInput));

            input->index = RelationGetRelid(index);
            input->number = (AttrNumber) list_nth_int(numbers, j);
            input->pins_row = pins_row(index, input->number);
            inputs = lappend(inputs, input);
        }
        index_close(index, AccessShareLock);
    }
    return inputs;
}

static IndexedColumns *
list_columns(Relation relation, const List *inputs)
{
    Bitmapset *indexed =
        bms_join(RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_HOT_BLOCKING),
                 RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_SUMMARIZED));
    Bitmapset *key = RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_KEY);
    Bitmapset *identity = RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_IDENTITY_KEY);
    Size size = MAXALIGN(sizeof(IndexedColumns) + sizeof(ColumnRole) * bms_num_members(indexed));
    IndexedColumns *list =
        MemoryContextAllocZero(CacheMemoryContext, size + sizeof(IndexInput) * list_length(inputs));
    int member = -1;

    list->inputs = (IndexInput *) ((char *) list + size);
    for (; list->input_count < list_length(inputs); list->input_count++)
        list->inputs[list->input_count] = *(IndexInput *) list_nth(inputs, list->input_count);
    while ((member = bms_next_member(indexed, member)) >= 0)
        list->columns[list->count++] =
            (ColumnRole){(AttrNumber) (member + FirstLowInvalidHeapAttributeNumber),
                         COLUMN_INDEXED | (bms_is_member(member, key) ? COLUMN_KEY : 0) |
                             (bms_is_member(member, identity) ? COLUMN_IDENTITY : 0)};
    bms_free(indexed);
    bms_free(key);
    bms_free(identity);
    return list;
}

const IndexedColumns *
columns_of(Relation relation)
{
    /* Opening the indexes accepts invalidations; the second listing is from the relcache. */
    while (relation->rd_amcache == NULL)
    {
        List *indexes = RelationGetIndexList(relation);
        List *inputs = list_inputs(indexes);
        IndexedColumns *columns;

        pfree(list_columns(relation, inputs));
        columns = list_columns(relation, inputs);
        if (relation->rd_amcache == NULL && equal(indexes, RelationGetIndexList(relation)))
            relation->rd_amcache = columns;
        else
            pfree(columns);
        list_free_deep(inputs);
    }
    return relation->rd_amcache;
}

static bool
is_external(TupleDesc descriptor, AttrNumber number, HeapTuple row)
{
    Datum value;
    bool null;

    if (number <= 0 || !HeapTupleHasExternal(row) ||
        TupleDescAttr(descriptor, number - 1)->attlen != -1)
        return false;
    value = heap_getattr(row, number, descriptor, &null);
    return !null && VARATT_IS_EXTERNAL(DatumGetPointer(value));
}

uint8
columns_changed(const IndexedColumns *columns, TupleDesc descriptor, HeapTuple old, HeapTuple new)
{
    uint8 changed = 0;

    for (int i = 0; i < columns->count; i++)
    {
        ColumnRole column = columns->columns[i];

        if (column_differs(descriptor, column.number, old, new))
            changed |= column.roles;
        else if (is_external(descriptor, column.number, old))
            changed |= column.roles & COLUMN_IDENTITY;
    }
    return changed;
}

List *
columns_changed_indexes(const IndexedColumns *columns, TupleDesc descriptor, HeapTuple old,
                        HeapTuple new)
{
    List *indexes = NIL;

    for (int i = 0; i < columns->input_count; i++)
    {
        IndexInput input = columns->inputs[i];

        if (!column_differs(descriptor, input.number, old, new))
            continue;
        if (input.pins_row)
        {
            list_free(indexes);
            return NIL;
        }
        if (indexes == NIL || llast_oid(indexes) != input.index)
            indexes = lappend_oid(indexes, input.index);
    }
    return indexes;
}
