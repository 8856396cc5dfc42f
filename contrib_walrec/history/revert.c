/*
 * walrec_revert(). A row's trail leads from how it is now, over the changes of later transactions,
 * to how the culprit left it and how it found it. The difference between those two is taken back.
 */
#include "history/restore.h"

#include "access/subtrans.h"
#include "access/xact.h"
#include "catalog/pg_am_d.h"
#include "funcapi.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "history/culprit.h"
#include "row/tid.h"
#include "txn/current.h"

#define KEY_VALUE_CHARACTERS 64

typedef struct Reversal
{
    Culprit culprit;
    Past *past;
    Trail *trail;
    Restore *restore;

    /* The row at hand. */
    OldRow *now;
    OldRow *found;
    OldRow *left;  /* the same as "now" if nobody has changed the row since */
    OldRow *spare; /* what "left" is otherwise */
    OldRow *steps[2];
    ItemPointerData tid;
    ColumnList columns; /* those that the culprit changed; all of them for an insert */
} Reversal;

/* Whether a revert of this transaction stands, and so has not been reverted in turn. */
static TransactionId
reverter_of(const Past *past, TransactionId xid)
{
    ListCell *cell;

    check_stack_depth();
    foreach (cell, past->reverts)
    {
        const Revert *revert = lfirst(cell);

        if (revert->of == xid && !TransactionIdIsValid(reverter_of(past, revert->by)))
            return revert->by;
    }
    return InvalidTransactionId;
}

static bool
takes_part_in_revert(const Past *past, TransactionId xid)
{
    ListCell *cell;

    foreach (cell, past->reverts)
        if (((Revert *) lfirst(cell))->of == xid || ((Revert *) lfirst(cell))->by == xid)
            return true;
    return false;
}

static void
append_value(StringInfo text, const OldRow *row, int index)
{
    Oid output;
    bool varlena;
    char *value;

    if (row->nulls[index])
    {
        appendStringInfoString(text, "null");
        return;
    }
    getTypeOutputInfo(TupleDescAttr(RelationGetDescr(row->member->root), index)->atttypid, &output,
                      &varlena);
    value = OidOutputFunctionCall(output, row->values[index]);
    appendBinaryStringInfo(text, value,
                           pg_mbcharcliplen(value, (int) strlen(value), KEY_VALUE_CHARACTERS));
}

/* By its primary key, or else by all its columns. */
static char *
describe_row(const OldRow *row)
{
    const Member *member = row->member;
    Bitmapset *key = RelationGetIndexAttrBitmap(member->relation, INDEX_ATTR_BITMAP_PRIMARY_KEY);
    StringInfoData names;
    StringInfoData values;

    initStringInfo(&names);
    initStringInfo(&values);
    for (int i = 0; i < member->columns->maplen; i++)
    {
        int number = member->columns->attnums[i];
        const char *comma = names.len > 0 ? ", " : "";

        if (number == 0 ||
            (key && !bms_is_member(number - FirstLowInvalidHeapAttributeNumber, key)))
            continue;
        appendStringInfo(
            &names, "%s%s", comma,
            quote_identifier(NameStr(TupleDescAttr(RelationGetDescr(member->root), i)->attname)));
        appendStringInfoString(&values, comma);
        append_value(&values, row, i);
    }
    return psprintf("(%s)=(%s)", names.data, values.data);
}

/* A negative index means that the row was deleted. */
pg_noreturn static void
report_conflict(const Reversal *reversal, TransactionId xid, int index)
{
    const OldRow *row = reversal->left;
    TupleDesc descriptor = RelationGetDescr(row->member->root);

    ereport(
        ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
        errmsg("cannot revert transaction %u: transaction %u has since %s row %s of table \"%s\"",
               reversal->culprit.xid, xid,
               index < 0 ? "deleted"
                         : psprintf("changed column \"%s\" of",
                                    NameStr(TupleDescAttr(descriptor, index)->attname)),
               describe_row(row), RelationGetRelationName(row->member->relation)),
        errhint("Nothing has been changed. walrec_changes() shows what both transactions did."),
        errtable(row->member->relation));
    pg_unreachable();
}

/* The first of the culprit's columns in which two rows differ, or -1. */
static int
first_difference(const Reversal *reversal, const OldRow *left, const OldRow *right)
{
    for (int i = 0; i < reversal->columns.count; i++)
        if (!old_rows_agree(left, right, reversal->columns.indexes[i]))
            return reversal->columns.indexes[i];
    return -1;
}

static void
step_over_transaction(Trail *trail, TransactionId xid)
{
    do
        trail_step_back(trail);
    while (!trail_is_at_point(trail) && trail_top_xid(trail) == xid);
}

/*
 * Fails if a later transaction changed one of the culprit's columns. A change that a revert has
 * taken back is no conflict, so that transactions can be reverted from the newest to the oldest.
 */
static void
check_later_changes(Reversal *reversal)
{
    Trail *trail = reversal->trail;
    bool restored =
        reversal->now->exists && first_difference(reversal, reversal->now, reversal->left) < 0;
    const OldRow *after = reversal->now;
    TransactionId xid;

    trail_restart_row(trail);
    if (!after->exists)
        report_conflict(reversal, trail_top_xid(trail), -1);
    for (int i = 0; (xid = trail_top_xid(trail)) != reversal->culprit.xid; i ^= 1)
    {
        OldRow *before = reversal->steps[i];
        int index;

        step_over_transaction(trail, xid);
        old_row_read(before, trail, &reversal->columns);
        index = first_difference(reversal, before, after);
        if (index >= 0 && !(restored && takes_part_in_revert(reversal->past, xid)))
            report_conflict(reversal, xid, index);
        after = before;
    }
}

/* Generated columns follow from the others. */
static void
find_changed_columns(Reversal *reversal)
{
    const Member *member = reversal->left->member;
    TupleDesc descriptor = RelationGetDescr(member->root);
    ColumnList *columns = &reversal->columns;

    columns->count = 0;
    for (int i = 0; i < descriptor->natts; i++)
        if (member->columns->attnums[i] != 0 &&
            !(reversal->found->exists && old_rows_agree(reversal->found, reversal->left, i)) &&
            !TupleDescAttr(descriptor, i)->attgenerated)
            columns->indexes[columns->count++] = i;
}

/* Reads the row as it is, as the culprit left it and as it found it. False if it had no part. */
static bool
read_versions(Reversal *reversal)
{
    Trail *trail = reversal->trail;
    bool changed_since = false;

    for (; !trail_is_at_point(trail) && trail_top_xid(trail) != reversal->culprit.xid;
         changed_since = true)
        trail_step_back(trail);
    if (trail_is_at_point(trail))
        return false;
    reversal->left = changed_since ? reversal->spare : reversal->now;
    old_row_read(reversal->left, trail, NULL);
    reversal->tid = trail->tid;
    step_over_transaction(trail, reversal->culprit.xid);
    old_row_read(reversal->found, trail, NULL);
    if (changed_since)
    {
        trail_restart_row(trail);
        old_row_read(reversal->now, trail, NULL);
        reversal->tid = trail->tid;
    }
    return true;
}

/* Another transaction has changed the row since the snapshot. We hold its lock from here on. */
static void
catch_up_with_row(Reversal *reversal)
{
    Restore *restore = reversal->restore;
    OldRow *newest = reversal->steps[0];
    TransactionId xid;
    bool exists;
    int index;

    newest->member = reversal->now->member;
    exists = restore_lock_newest(restore, newest, &reversal->tid);
    index = exists ? first_difference(reversal, newest, reversal->left) : -1;
    xid = restore->failure.xmax;
    if (TransactionIdFollowsOrEquals(xid, TransactionXmin))
        xid = SubTransGetTopmostTransaction(xid);
    if (!exists || index >= 0)
        report_conflict(reversal, xid, index);
}

/* Taking back only the half that is in the log would lose the row, or leave it twice. */
static void
refuse_possible_half_of_move(const Reversal *reversal)
{
    const Member *member = reversal->left->member;

    if (member->has_unrecorded_fellow)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("cannot revert transaction %u: table \"%s\" has a partition without history",
                       reversal->culprit.xid, RelationGetRelationName(member->root)),
                errdetail("A row that it inserted or deleted may have moved from or to that one."));
}

/* A revert of the revert has deleted these rows anew, and only one deletion may bring them back. */
static void
refuse_second_reinsertion(const Reversal *reversal)
{
    ListCell *cell;

    foreach (cell, reversal->past->reverts)
        if (((Revert *) lfirst(cell))->of == reversal->culprit.xid)
            ereport(
                ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("cannot revert transaction %u: transaction %u has already reverted it",
                       reversal->culprit.xid, ((Revert *) lfirst(cell))->by),
                errhint("That one has been reverted in turn. Revert the last of these reverts."));
}

static void
revert_row(Reversal *reversal)
{
    const OldRow *current = reversal->now;

    if (!read_versions(reversal))
        return;
    if (reversal->found->exists != reversal->left->exists)
        refuse_possible_half_of_move(reversal);
    if (!reversal->left->exists)
    {
        if (reversal->found->exists)
        {
            refuse_second_reinsertion(reversal);
            restore_insert(reversal->restore, reversal->found);
        }
        return;
    }
    find_changed_columns(reversal);
    if (reversal->found->exists && reversal->columns.count == 0)
        return;
    if (reversal->left != reversal->now)
        check_later_changes(reversal);
    while (!(reversal->found->exists
                 ? restore_update(reversal->restore, current, reversal->tid, reversal->found,
                                  &reversal->columns)
                 : restore_delete(reversal->restore, current->member, reversal->tid)))
    {
        catch_up_with_row(reversal);
        current = reversal->steps[0];
    }
}

static void
revert_rows(Reversal *reversal)
{
    MemoryContext row_memory =
        AllocSetContextCreate(CurrentMemoryContext, "walrec revert", ALLOCSET_DEFAULT_SIZES);
    MemoryContext outer;

    reversal->trail = trail_create(reversal->past);
    reversal->now = old_row_create();
    reversal->found = old_row_create();
    reversal->spare = old_row_create();
    reversal->steps[0] = old_row_create();
    reversal->steps[1] = old_row_create();
    reversal->columns.indexes = palloc(sizeof(int) * MaxHeapAttributeNumber);

    outer = MemoryContextSwitchTo(row_memory);
    while (trail_next_row(reversal->trail))
    {
        revert_row(reversal);
        MemoryContextReset(row_memory);
    }
    MemoryContextSwitchTo(outer);
}

static int
compare_targets(const ListCell *left, const ListCell *right)
{
    return strcmp(RelationGetRelationName(((Target *) lfirst(left))->member->relation),
                  RelationGetRelationName(((Target *) lfirst(right))->member->relation));
}

static void
return_counts(const Reversal *reversal, FunctionCallInfo call)
{
    ReturnSetInfo *result = (ReturnSetInfo *) call->resultinfo;
    List *targets = NIL;
    ListCell *cell;

    for (int i = 0; i < reversal->past->members.count; i++)
        if (reversal->restore->targets[i] && reversal->restore->targets[i]->rows > 0)
            targets = lappend(targets, reversal->restore->targets[i]);
    list_sort(targets, compare_targets);
    foreach (cell, targets)
    {
        const Target *target = lfirst(cell);
        Datum values[] = {ObjectIdGetDatum(RelationGetRelid(target->member->relation)),
                          Int64GetDatum(target->rows)};
        bool nulls[] = {false, false};

        tuplestore_putvalues(result->setResult, result->setDesc, values, nulls);
    }
}

PG_FUNCTION_INFO_V1(walrec_revert);

Datum
walrec_revert(PG_FUNCTION_ARGS)
{
    TransactionId xid = PG_GETARG_TRANSACTIONID(0);
    Reversal reversal = {0};
    TransactionId reverter;

    PreventCommandIfReadOnly("walrec_revert()");
    PreventCommandIfParallelMode("walrec_revert()");
    InitMaterializedSRF(fcinfo, 0);

    /* Two reverts of one delete would both insert its rows, and no row lock keeps them apart. */
    LockDatabaseObject(AccessMethodRelationId, xid, 1, ExclusiveLock);
    CommandCounterIncrement();
    reversal.past = culprit_survey(xid, &reversal.culprit);
    reverter = reverter_of(reversal.past, xid);
    if (TransactionIdIsValid(reverter))
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("cannot revert transaction %u: transaction %u has already reverted it", xid,
                       reverter));

    current_prepare_to_write();
    current_log_note((Note){.kind = NOTE_REVERT, .subject = xid, .database = MyDatabaseId});
    reversal.restore = restore_begin(reversal.past);
    revert_rows(&reversal);
    restore_finish(reversal.restore);
    return_counts(&reversal, fcinfo);
    restore_end(reversal.restore);
    past_end(reversal.past);
    return (Datum) 0;
}
