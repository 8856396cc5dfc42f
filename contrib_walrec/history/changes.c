/* walrec_changes(): each row's trail gives its changes, and a sort puts them in log order. */
#include "history/old_row.h"

#include "access/relation.h"
#include "catalog/pg_operator_d.h"
#include "catalog/pg_type_d.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "history/moment.h"
#include "row/tid.h"

/* The result's columns, then the two that order it. */
enum
{
    COLUMN_XID,
    COLUMN_TIME,
    COLUMN_OPERATION,
    COLUMN_BEFORE,
    COLUMN_AFTER,
    COLUMN_LSN,
    COLUMN_SLOT,
    COLUMN_COUNT
};

typedef struct Changes
{
    Past *past;
    Trail *trail;
    HistoryPoint until; /* none for now */
    OldRow *row;
    Tuplesortstate *sort;
    TupleTableSlot *slot;
    MemoryContext change_memory;
    TimestampTz started_at;
    TransactionId timed_xid; /* the last one whose commit time was looked up, and that time */
    TimestampTz time;
} Changes;

static TupleDesc
sorted_descriptor(TupleDesc result)
{
    TupleDesc descriptor = CreateTemplateTupleDesc(COLUMN_COUNT);

    for (int number = 1; number <= COLUMN_LSN; number++)
        TupleDescCopyEntry(descriptor, (AttrNumber) number, result, (AttrNumber) number);
    TupleDescInitEntry(descriptor, COLUMN_LSN + 1, NULL, INT8OID, -1, 0);
    TupleDescInitEntry(descriptor, COLUMN_SLOT + 1, NULL, INT8OID, -1, 0);
    return descriptor;
}

static Tuplesortstate *
begin_sort(TupleDesc descriptor)
{
    AttrNumber keys[] = {COLUMN_LSN + 1, COLUMN_SLOT + 1};
    Oid operators[] = {Int8LessOperator, Int8LessOperator};
    Oid collations[] = {InvalidOid, InvalidOid};
    bool nulls_first[] = {false, false};

    return tuplesort_begin_heap(descriptor, lengthof(keys), keys, operators, collations,
                                nulls_first, work_mem, NULL, TUPLESORT_NONE);
}

/* COMMIT PREPARED logs no time, so the first point after it stands in. */
static TimestampTz
commit_time(Changes *changes, Lsn lsn, TransactionId xid)
{
    if (xid == changes->timed_xid)
        return changes->time;
    changes->timed_xid = xid;
    changes->time = (TimestampTz) lookup_find(changes->past->commit_times, xid, 0);
    if (changes->time == 0)
        changes->time = moment_after(lsn, xid).time;
    if (changes->time == 0)
        changes->time = changes->started_at;
    return changes->time;
}

static void
set_row(Changes *changes, int column)
{
    OldRow *row = changes->row;

    old_row_read(row, changes->trail, NULL);
    changes->slot->tts_isnull[column] = !row->exists;
    if (row->exists)
        changes->slot->tts_values[column] = old_row_as_datum(row);
}

/* Adds the change that the trail is at, and steps back over it. */
static void
add_change(Changes *changes, TransactionId xid)
{
    MemoryContext outer = MemoryContextSwitchTo(changes->change_memory);
    Trail *trail = changes->trail;
    TupleTableSlot *slot = ExecClearTuple(changes->slot);
    Datum *values = slot->tts_values;
    bool deletes = !trail->exists;

    memset(slot->tts_isnull, false, COLUMN_COUNT);
    values[COLUMN_XID] = TransactionIdGetDatum(xid);
    values[COLUMN_TIME] = TimestampTzGetDatum(commit_time(changes, trail->version.lsn, xid));
    values[COLUMN_LSN] = UInt64GetDatum(trail->version.lsn);
    values[COLUMN_SLOT] = Int64GetDatum(tid_slot(&trail->tid));
    set_row(changes, COLUMN_AFTER);
    trail_step_back(trail);
    set_row(changes, COLUMN_BEFORE);
    values[COLUMN_OPERATION] = CStringGetTextDatum(deletes         ? "delete"
                                                   : trail->exists ? "update"
                                                                   : "insert");
    tuplesort_puttupleslot(changes->sort, ExecStoreVirtualTuple(slot));
    MemoryContextSwitchTo(outer);
    MemoryContextReset(changes->change_memory);
}

static void
add_changes_of_row(Changes *changes)
{
    Trail *trail = changes->trail;

    while (!trail_is_at_point(trail))
    {
        TransactionId xid = trail_top_xid(trail);

        if (changes->until.lsn == NO_LSN ||
            point_follows_record(&changes->until, trail->version.lsn, xid))
            add_change(changes, xid);
        else
            trail_step_back(trail);
    }
}

static void
return_sorted(Changes *changes, ReturnSetInfo *result)
{
    TupleTableSlot *slot =
        MakeSingleTupleTableSlot(changes->slot->tts_tupleDescriptor, &TTSOpsMinimalTuple);

    tuplesort_performsort(changes->sort);
    while (tuplesort_gettupleslot(changes->sort, true, false, slot, NULL))
    {
        CHECK_FOR_INTERRUPTS();
        slot_getallattrs(slot);
        tuplestore_putvalues(result->setResult, result->setDesc, slot->tts_values,
                             slot->tts_isnull);
    }
    ExecDropSingleTupleTableSlot(slot);
}

PG_FUNCTION_INFO_V1(walrec_changes);

Datum
walrec_changes(PG_FUNCTION_ARGS)
{
    Relation table = table_open_for_type(get_fn_expr_argtype(fcinfo->flinfo, 0));
    ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
    Changes changes = {0};
    HistoryPoint since;

    if (PG_ARGISNULL(1))
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                errmsg("the time to list changes since must not be null"));
    since = moment_at(PG_GETARG_TIMESTAMPTZ(1));
    if (!PG_ARGISNULL(2))
        changes.until = moment_at(PG_GETARG_TIMESTAMPTZ(2));
    changes.past = past_begin(since, FOR_CHANGES, NULL);
    changes.started_at = GetCurrentTimestamp();
    members_add_all(&changes.past->members, table);
    past_survey(changes.past);

    InitMaterializedSRF(fcinfo, 0);
    changes.trail = trail_create(changes.past);
    changes.row = old_row_create();
    changes.slot = MakeSingleTupleTableSlot(sorted_descriptor(result->setDesc), &TTSOpsVirtual);
    changes.sort = begin_sort(changes.slot->tts_tupleDescriptor);
    changes.change_memory =
        AllocSetContextCreate(CurrentMemoryContext, "walrec change", ALLOCSET_DEFAULT_SIZES);
    while (trail_next_row(changes.trail))
        add_changes_of_row(&changes);
    return_sorted(&changes, result);

    tuplesort_end(changes.sort);
    ExecDropSingleTupleTableSlot(changes.slot);
    past_end(changes.past);
    relation_close(table, NoLock);
    return (Datum) 0;
}
