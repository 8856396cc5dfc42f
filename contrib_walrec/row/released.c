#include "row/released.h"

#include "access/detoast.h"
#include "access/toast_internals.h"
#include "miscadmin.h"

#include "log/read.h"
#include "txn/current.h"
#include "txn/points.h"

#define PART_SIZE 16000
#define PART_HEADER_MAX_SIZE 25

static void
log_value(struct varlena *pointer)
{
    struct varlena *value = detoast_external_attr(pointer);
    uint32 size = VARSIZE(value);
    struct varatt_external place;

    VARATT_EXTERNAL_GET_POINTER(place, pointer);
    for (uint32 offset = 0; offset < size; offset += PART_SIZE)
    {
        char data[PART_HEADER_MAX_SIZE + PART_SIZE];
        char *out = put_varint(put_varint(data, MyDatabaseId), place.va_toastrelid);

        CHECK_FOR_INTERRUPTS();
        out = put_varint(put_varint(put_varint(out, place.va_valueid), size), offset);
        out = put_bytes(out, (char *) value + offset, Min(size - offset, PART_SIZE));
        current_prepare_to_write();
        current_log_data(RECORD_VALUE, (Bytes){data, (int) (out - data)});
    }
    pfree(value);
}

static struct varlena *
toast_pointer(HeapTuple tuple, TupleDesc descriptor, int column)
{
    bool null;
    Datum value;

    if (tuple == NULL || TupleDescAttr(descriptor, column - 1)->attlen != -1)
        return NULL;
    value = heap_getattr(tuple, column, descriptor, &null);
    return !null && VARATT_IS_EXTERNAL_ONDISK(DatumGetPointer(value))
               ? (struct varlena *) DatumGetPointer(value)
               : NULL;
}

void
released_values_log(Relation relation, HeapTuple old, HeapTuple new)
{
    TupleDesc descriptor = RelationGetDescr(relation);

    if (!HeapTupleHasExternal(old) || !points_are_wanted() || !RelationIsPermanent(relation))
        return;
    for (int column = 1; column <= descriptor->natts; column++)
    {
        struct varlena *before = toast_pointer(old, descriptor, column);
        struct varlena *after = before ? toast_pointer(new, descriptor, column) : NULL;

        if (before && !TupleDescAttr(descriptor, column - 1)->attisdropped &&
            (after == NULL || memcmp(before, after, TOAST_POINTER_SIZE) != 0))
            log_value(before);
    }
}

ValuePart
released_value_part(const LogRecord *record)
{
    ByteReader in = byte_reader(record->data);
    ValuePart part;

    part.database = take_varint(&in);
    part.toast_table = take_varint(&in);
    part.value = take_varint(&in);
    part.total_size = take_varint(&in);
    part.offset = take_varint(&in);
    part.bytes = take_bytes(&in, in.end - in.next);
    if (record->type != RECORD_VALUE || in.failed ||
        (uint64) part.offset + part.bytes.size > part.total_size)
        log_report_damage(record->lsn, "A part of a toasted value is expected here.");
    return part;
}
