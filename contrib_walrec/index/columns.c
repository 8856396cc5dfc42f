#include "index/columns.h"

#include "access/htup_details.h"
#include "access/sysattr.h"
#include "utils/datum.h"
#include "utils/memutils.h"

static IndexedColumns *
list_columns(Relation relation)
{
    Bitmapset *indexed =
        bms_join(RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_HOT_BLOCKING),
                 RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_SUMMARIZED));
    Bitmapset *key = RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_KEY);
    Bitmapset *identity = RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_IDENTITY_KEY);
    IndexedColumns *list = MemoryContextAllocZero(
        CacheMemoryContext, sizeof(IndexedColumns) + sizeof(ColumnRole) * bms_num_members(indexed));
    int member = -1;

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
    if (relation->rd_amcache == NULL)
    {
        /* Opening the indexes accepts invalidations; the second listing is from the relcache. */
        pfree(list_columns(relation));
        relation->rd_amcache = list_columns(relation);
    }
    return relation->rd_amcache;
}

uint8
columns_changed(const IndexedColumns *columns, TupleDesc descriptor, HeapTuple old, HeapTuple new)
{
    uint8 changed = 0;

    for (int i = 0; i < columns->count; i++)
    {
        ColumnRole column = columns->columns[i];
        Form_pg_attribute attribute;
        Datum old_value;
        Datum new_value;
        bool old_null;
        bool new_null;

        if (column.number <= 0)
        {
            changed |= column.number == TableOidAttributeNumber ? 0 : column.roles;
            continue;
        }
        attribute = TupleDescAttr(descriptor, column.number - 1);
        old_value = heap_getattr(old, column.number, descriptor, &old_null);
        new_value = heap_getattr(new, column.number, descriptor, &new_null);
        if (old_null != new_null ||
            (!old_null &&
             !datumIsEqual(old_value, new_value, attribute->attbyval, attribute->attlen)))
            changed |= column.roles;
        else if (!old_null && attribute->attlen == -1 &&
                 VARATT_IS_EXTERNAL(DatumGetPointer(old_value)))
            changed |= column.roles & COLUMN_IDENTITY;
    }
    return changed;
}
