#include "history/restore.h"

#include "access/xact.h"
#include "executor/executor.h"
#include "executor/nodeModifyTable.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/snapmgr.h"

#include "history/duties.h"

Restore *
restore_begin(Past *past)
{
    Restore *restore = palloc0(sizeof(Restore));

    restore->past = past;
    restore->estate = CreateExecutorState();
    restore->command = GetCurrentCommandId(true);
    if (IsolationUsesXactSnapshot())
        restore->crosscheck = RegisterSnapshot(GetTransactionSnapshot());
    restore->targets = palloc0(sizeof(Target *) * past->members.count);
    restore->duties = lookup_create();
    restore->merged = old_row_create();
    PushActiveSnapshot(past->now);
    return restore;
}

static inline int
index_of(const Restore *restore, const Member *member)
{
    return (int) (member - restore->past->members.all);
}

static Target *
target_of(Restore *restore, Member *member)
{
    Target **target = &restore->targets[index_of(restore, member)];

    if (unlikely(*target == NULL))
    {
        MemoryContext outer = MemoryContextSwitchTo(restore->estate->es_query_cxt);

        *target = target_open(member, restore->estate);
        MemoryContextSwitchTo(outer);
    }
    return *target;
}

static void
leave_duties(Restore *restore, const Target *target, ItemPointerData tid, Duties what)
{
    duties_add(restore->duties, index_of(restore, target->member), tid, what & ~DUTY_UNIQUE);
}

/* Puts the row in the target's slot, and says whether it belongs in that table. */
static bool
fill_slot(Restore *restore, const Target *target, const OldRow *row)
{
    const AttrMap *map = target->member->columns;
    TupleTableSlot *slot = ExecClearTuple(target->slot);
    TupleDesc descriptor = slot->tts_tupleDescriptor;

    memset(slot->tts_isnull, true, descriptor->natts);
    for (int i = 0; i < map->maplen; i++)
    {
        int index = map->attnums[i] - 1;

        if (index < 0 || (target->has_generated && TupleDescAttr(descriptor, index)->attgenerated))
            continue;
        slot->tts_values[index] = row->values[i];
        slot->tts_isnull[index] = row->nulls[i];
    }
    ExecStoreVirtualTuple(slot);
    slot->tts_tableOid = RelationGetRelid(target->member->relation);
    return !target->member->relation->rd_rel->relispartition ||
           ExecPartitionCheck(target->result, slot, restore->estate, false);
}

/* Returns the target whose slot then has the row, checked. It tries the likely ones first. */
static Target *
place_row(Restore *restore, const OldRow *row, Member *likely, Member *next_likely)
{
    const Members *members = &restore->past->members;
    Target *target = target_of(restore, likely);

    for (int i = -1; !fill_slot(restore, target, row); i++)
    {
        while (i >= 0 && i < members->count && members->all[i].root != likely->root)
            i++;
        if (i == members->count)
            ExecPartitionCheckEmitError(target->result, target->slot, restore->estate);
        target = target_of(restore, i < 0 ? next_likely : &members->all[i]);
    }
    if (target->slot->tts_tupleDescriptor->constr == NULL)
        return target;
    if (target->slot->tts_tupleDescriptor->constr->has_generated_stored)
        ExecComputeStoredGenerated(target->result, restore->estate, target->slot, CMD_INSERT);
    ExecConstraints(target->result, target->slot, restore->estate);
    return target;
}

/* A domain may have gained a constraint since the value was stored. */
static void
check_domain(Restore *restore, Target *target, const OldRow *row, int index)
{
    Form_pg_attribute column = TupleDescAttr(RelationGetDescr(target->member->root), index);

    if (target->domains[index].is_domain)
        domain_check(row->values[index], row->nulls[index], column->atttypid,
                     &target->domains[index].cache, restore->estate->es_query_cxt);
}

static void
insert_slot(Restore *restore, const Target *target)
{
    table_tuple_insert(target->member->relation, target->slot, restore->command, 0, NULL);
    leave_duties(restore, target, target->slot->tts_tid,
                 (target->all_duties & ~DUTY_REFERENCES) |
                     (target->result->ri_NumIndices > 0 ? DUTY_INDEX : 0));
}

void
restore_insert(Restore *restore, const OldRow *row)
{
    Target *target = target_of(restore, row->member);

    ResetPerTupleExprContext(restore->estate);
    target_require(target, CMD_INSERT, NULL);
    for (int i = 0; i < row->member->columns->maplen; i++)
        check_domain(restore, target, row, i);
    target = place_row(restore, row, row->member, row->member);
    target_require(target, CMD_INSERT, NULL);
    insert_slot(restore, target);
    target->rows++;
}

static bool
is_written(TM_Result result)
{
    if (result == TM_Ok)
        return true;
    if (result != TM_Updated && result != TM_Deleted)
        elog(ERROR, "unexpected result %d of reverting a walrec row", result);
    if (IsolationUsesXactSnapshot())
        ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
                errmsg("could not serialize access due to concurrent update"));
    return false;
}

static bool
delete_row(Restore *restore, const Target *target, ItemPointerData tid, bool to_partition)
{
    ItemPointerData place = tid;

    if (!is_written(table_tuple_delete(target->member->relation, &tid, restore->command,
                                       restore->past->now, restore->crosscheck, true,
                                       &restore->failure, to_partition)))
        return false;
    leave_duties(restore, target, place, target->all_duties & DUTY_REFERENCES);
    return true;
}

bool
restore_delete(Restore *restore, Member *member, ItemPointerData tid)
{
    Target *target = target_of(restore, member);

    target_require(target, CMD_DELETE, NULL);
    if (!delete_row(restore, target, tid, false))
        return false;
    target->rows++;
    return true;
}

static bool
update_row(Restore *restore, const Target *target, ItemPointerData tid, Duties duties)
{
    ItemPointerData place = tid;
    TU_UpdateIndexes indexes;
    LockTupleMode mode;

    if (!is_written(table_tuple_update(target->member->relation, &tid, target->slot,
                                       restore->command, restore->past->now, restore->crosscheck,
                                       true, &restore->failure, &mode, &indexes)))
        return false;
    leave_duties(restore, target, place, duties & DUTY_REFERENCES);
    if (indexes != TU_None && target->result->ri_NumIndices > 0)
        duties |= indexes == TU_All ? DUTY_INDEX : DUTY_SUMMARIZE;
    leave_duties(restore, target, target->slot->tts_tid, duties & ~DUTY_REFERENCES);
    return true;
}

static void
postpone_insert(Restore *restore, Target *target)
{
    MemoryContext outer = MemoryContextSwitchTo(restore->estate->es_query_cxt);

    if (target->postponed == NULL)
        target->postponed =
            tuplestore_begin_heap(false, false, Max(work_mem / restore->past->members.count, 64));
    MemoryContextSwitchTo(outer);
    tuplestore_puttupleslot(target->postponed, target->slot);
}

bool
restore_update(Restore *restore, const OldRow *current, ItemPointerData tid, const OldRow *wanted,
               const ColumnList *columns)
{
    Target *from = target_of(restore, current->member);
    int count = current->member->columns->maplen;
    OldRow *merged = restore->merged;
    Duties duties = from->generated_duties;
    bool in_two_steps;
    Target *to;

    ResetPerTupleExprContext(restore->estate);
    target_require(from, CMD_UPDATE, columns);
    memcpy(merged->values, current->values, sizeof(Datum) * count);
    memcpy(merged->nulls, current->nulls, count);
    for (int i = 0; i < columns->count; i++)
    {
        int index = columns->indexes[i];

        check_domain(restore, from, wanted, index);
        merged->values[index] = wanted->values[index];
        merged->nulls[index] = wanted->nulls[index];
        duties |= from->column_duties[index];
    }
    to = place_row(restore, merged, current->member, wanted->member);
    if (to != from)
        target_require_move(from, to, columns);

    /* A subscriber checks keys row by row, so all the old ones must go before the new ones come. */
    in_two_steps = to->publishes_changes && (to != from || (duties & DUTY_UNIQUE));
    if (to == from && !in_two_steps)
    {
        if (!update_row(restore, to, tid, duties))
            return false;
    }
    else if (!delete_row(restore, from, tid, !in_two_steps))
        return false;
    else if (in_two_steps)
        postpone_insert(restore, to);
    else
        insert_slot(restore, to);
    to->rows++;
    return true;
}

bool
restore_lock_newest(Restore *restore, OldRow *current, ItemPointer tid)
{
    Member *member = current->member;
    TM_FailureData failure;

    if (!is_written(table_tuple_lock(member->relation, tid, restore->past->now, member->slot,
                                     restore->command, LockTupleExclusive, LockWaitBlock,
                                     TUPLE_LOCK_FLAG_FIND_LAST_VERSION, &failure)))
    {
        restore->failure = failure;
        return false;
    }
    old_row_from_slot(current, member, member->slot);
    return true;
}

static void
insert_postponed(Restore *restore, const Target *target)
{
    TupleTableSlot *stored = ExecAllocTableSlot(
        &restore->estate->es_tupleTable, target->slot->tts_tupleDescriptor, &TTSOpsMinimalTuple);

    while (tuplestore_gettupleslot(target->postponed, true, false, stored))
    {
        CHECK_FOR_INTERRUPTS();
        ExecCopySlot(target->slot, stored);
        insert_slot(restore, target);
    }
    ExecClearTuple(stored);
}

void
restore_finish(Restore *restore)
{
    for (int i = 0; i < restore->past->members.count; i++)
        if (restore->targets[i] && restore->targets[i]->postponed)
            insert_postponed(restore, restore->targets[i]);
    duties_perform(restore->duties, restore->targets, restore->estate);
}

void
restore_end(Restore *restore)
{
    for (int i = 0; i < restore->past->members.count; i++)
        if (restore->targets[i])
            target_close(restore->targets[i]);
    ExecResetTupleTable(restore->estate->es_tupleTable, false);
    FreeExecutorState(restore->estate);
    PopActiveSnapshot();
    UnregisterSnapshot(restore->crosscheck);
}
