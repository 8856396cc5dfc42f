#include "history/old_row.h"

#include "access/detoast.h"
#include "executor/executor.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/datum.h"
#include "utils/memutils.h"

#include "log/read.h"
#include "row/released.h"

OldRow *
old_row_create(void)
{
    OldRow *row = palloc0(sizeof(OldRow));

    row->memory =
        AllocSetContextCreate(CurrentMemoryContext, "walrec old row", ALLOCSET_DEFAULT_SIZES);
    row->tuple.t_data = &row->buffer.header;
    return row;
}

/* The parts are read from the last, along their writer's chain. */
static Datum
read_copy(OldRow *row, Lsn lsn)
{
    char *value = NULL;
    uint32 missing = 0;
    RecordBuffer buffer;
    LogRecord record;

    row->memory_used = true;
    do
    {
        ValuePart part;

        CHECK_FOR_INTERRUPTS();
        past_read(lsn, &record, &buffer);
        part = released_value_part(&record);
        if (value == NULL)
        {
            missing = part.total_size;
            value = MemoryContextAlloc(row->memory, missing);
        }
        if (part.offset + part.bytes.size != missing)
            log_report_damage(lsn, "The parts of a toasted value do not fit together.");
        memcpy(value + part.offset, part.bytes.data, part.bytes.size);
        missing = part.offset;
        lsn = record.prev_lsn;
    } while (missing > 0);
    return PointerGetDatum(value);
}

/* A value's number can be used again, so its copy is the first one made after the version. */
static void
restore_toasted(OldRow *row, const Trail *trail, int index)
{
    TupleTableSlot *slot = trail->member->slot;
    Form_pg_attribute column = TupleDescAttr(slot->tts_tupleDescriptor, index);
    struct varlena *pointer = (struct varlena *) DatumGetPointer(slot->tts_values[index]);
    struct varatt_external place;
    Lsn lsn;

    if (slot->tts_isnull[index] || column->attlen != -1 || column->attisdropped ||
        !VARATT_IS_EXTERNAL_ONDISK(pointer))
        return;
    VARATT_EXTERNAL_GET_POINTER(place, pointer);
    lsn = lookup_find(trail->past->values, past_value_key(place.va_toastrelid, place.va_valueid),
                      trail->version.lsn);
    if (lsn != NO_LSN)
        slot->tts_values[index] = read_copy(row, lsn);
}

static void
compute_virtual_columns(OldRow *row, const Trail *trail)
{
    const Member *member = trail->member;
    ExprContext *context = GetPerTupleExprContext(trail->past->members.estate);
    TupleTableSlot *slot = member->slot;
    int count = slot->tts_tupleDescriptor->natts;
    MemoryContext outer = MemoryContextSwitchTo(row->memory);

    row->memory_used = true;
    slot_getallattrs(slot);
    for (int i = 0; i < count; i++)
        restore_toasted(row, trail, i);
    context->ecxt_scantuple = slot;
    for (int i = 0; i < count; i++)
        if (member->virtual_columns[i])
            slot->tts_values[i] =
                ExecEvalExpr(member->virtual_columns[i], context, &slot->tts_isnull[i]);
    MemoryContextSwitchTo(outer);
}

void
old_row_read(OldRow *row, const Trail *trail, const ColumnList *columns)
{
    Member *member = trail->member;
    TupleTableSlot *slot = member->slot;
    int count = columns ? columns->count : member->columns->maplen;
    bool toasted;

    row->exists = trail->exists;
    row->member = member;
    if (!row->exists || count == 0)
        return;
    if (unlikely(row->memory_used))
    {
        MemoryContextReset(row->memory);
        row->memory_used = false;
    }
    row->tuple.t_len = body_to_tuple(trail->body, trail->version.xid, row->tuple.t_data);
    row->tuple.t_tableOid = RelationGetRelid(member->relation);
    toasted = HeapTupleHasExternal(&row->tuple);
    ExecStoreHeapTuple(&row->tuple, slot, false);
    if (unlikely(member->virtual_columns != NULL))
        compute_virtual_columns(row, trail);

    /* From the last, so that one call mostly takes the whole row apart. */
    for (int i = count - 1; i >= 0; i--)
    {
        int index = columns ? columns->indexes[i] : i;
        int number = member->columns->attnums[index];

        row->nulls[index] = true;
        if (number == 0)
            continue;
        slot_getsomeattrs(slot, number);
        if (unlikely(toasted))
            restore_toasted(row, trail, number - 1);
        row->values[index] = slot->tts_values[number - 1];
        row->nulls[index] = slot->tts_isnull[number - 1];
    }
}

Datum
old_row_as_datum(OldRow *row)
{
    return HeapTupleGetDatum(
        heap_form_tuple(RelationGetDescr(row->member->root), row->values, row->nulls));
}

void
old_row_from_slot(OldRow *row, Member *member, TupleTableSlot *slot)
{
    row->exists = true;
    row->member = member;
    for (int i = 0; i < member->columns->maplen; i++)
    {
        int number = member->columns->attnums[i];

        row->nulls[i] = true;
        if (number != 0)
            row->values[i] = slot_getattr(slot, number, &row->nulls[i]);
    }
}

bool
old_rows_agree(const OldRow *left, const OldRow *right, int index)
{
    Form_pg_attribute column = TupleDescAttr(RelationGetDescr(left->member->root), index);
    Datum a = left->values[index];
    Datum b = right->values[index];

    if (left->nulls[index] || right->nulls[index])
        return left->nulls[index] == right->nulls[index];
    return datumIsEqual(a, b, column->attbyval, column->attlen) ||
           (column->attlen == -1 && datum_image_eq(a, b, false, -1));
}
