#include "history/duties.h"

#include "access/xact.h"
#include "catalog/index.h"
#include "commands/trigger.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/fmgrprotos.h"

#include "page/buffer.h"
#include "row/tid.h"

#define BLOCK_SHIFT TAG_SHIFT
#define TARGET_SHIFT (BLOCK_SHIFT + 32)

typedef void (*Performer)(Target *target, Duties what, EState *estate);

void
duties_add(Lookup *duties, int target, ItemPointerData tid, Duties what)
{
    if (what != 0)
        lookup_add(duties,
                   (uint64) target << TARGET_SHIFT | (uint64) tid_block(&tid) << BLOCK_SHIFT |
                       tid_slot(&tid),
                   what);
}

/* Nobody else can change the row, and a tombstone has the body of the version that it ended. */
static void
fetch_own(const Target *target, ItemPointerData tid, HeapTuple tuple)
{
    Relation relation = target->member->relation;
    TablePage page = {0};
    const char *row;

    page_pin(&page, relation, tid_block(&tid), NULL);
    page_lock(&page, BUFFER_LOCK_SHARE);
    row = page_row(page.data, tid_slot(&tid));
    if (row == NULL)
        elog(ERROR, "reverted walrec row (%u,%d) is gone", page.block, tid_slot(&tid));
    tuple->t_len = body_to_tuple(row_body(row), row_header(row).xid, tuple->t_data);
    page_release(&page);
    tuple->t_self = tid;
    tuple->t_tableOid = RelationGetRelid(relation);
    ExecStoreHeapTuple(tuple, target->slot, false);
    target->slot->tts_tableOid = tuple->t_tableOid;
}

/* What the trigger of a deferrable constraint would do later. */
static void
recheck_deferrable(const Target *target, int position, EState *estate)
{
    Relation index = target->result->ri_IndexRelationDescs[position];
    IndexInfo *shape = target->result->ri_IndexRelationInfo[position];
    Relation table = target->member->relation;
    ItemPointerData tid = target->slot->tts_tid;
    Datum values[INDEX_MAX_KEYS];
    bool nulls[INDEX_MAX_KEYS];

    GetPerTupleExprContext(estate)->ecxt_scantuple = target->slot;
    FormIndexDatum(shape, target->slot, estate, values, nulls);
    if (shape->ii_ExclusionOps)
        check_exclusion_constraint(table, index, shape, &tid, values, nulls, estate, false);
    else
        index_insert(index, values, nulls, &tid, table, UNIQUE_CHECK_EXISTING, false, shape);
}

static void
add_index_entries(Target *target, Duties what, EState *estate)
{
    List *doubtful = ExecInsertIndexTuples(target->result, target->slot, estate, false, false, NULL,
                                           NIL SINCE_16(, !(what & DUTY_INDEX)));

    for (int i = 0; doubtful != NIL && i < target->result->ri_NumIndices; i++)
        if (list_member_oid(doubtful, RelationGetRelid(target->result->ri_IndexRelationDescs[i])))
            recheck_deferrable(target, i, estate);
}

static void
call_check(PGFunction check, const Target *target, Trigger *trigger, TriggerEvent event)
{
    TriggerData data = {.type = T_TriggerData,
                        .tg_event = event | TRIGGER_EVENT_ROW | TRIGGER_EVENT_AFTER,
                        .tg_relation = target->member->relation,
                        .tg_trigger = trigger,
                        .tg_trigslot = target->slot};
    LOCAL_FCINFO(call, 0);

    InitFunctionCallInfoData(*call, NULL, 0, InvalidOid, (Node *) &data, NULL);
    check(call);
}

/* Every key is checked as NO ACTION: what its cascade did is among the changes being reverted. */
static void
check_foreign_keys(Target *target, Duties what, EState *estate)
{
    ListCell *cell;

    foreach (cell, target->foreign_keys)
        if (what & target_foreign_key_duty(foreach_current_index(cell)))
            call_check(RI_FKey_check_ins, target, lfirst(cell), TRIGGER_EVENT_INSERT);
    if (what & DUTY_REFERENCES)
        foreach (cell, target->references)
            call_check(RI_FKey_noaction_del, target, lfirst(cell), TRIGGER_EVENT_DELETE);
}

static void
perform_all(Lookup *duties, Target **targets, EState *estate, Duties kinds, Performer perform)
{
    TupleBuffer buffer;
    HeapTupleData tuple = {.t_data = &buffer.header};

    for (uint64 i = 0; i < lookup_count(duties); i++)
    {
        LookupPair duty = lookup_at(duties, i);
        Target *target = targets[duty.key >> TARGET_SHIFT];
        MemoryContext outer;

        CHECK_FOR_INTERRUPTS();
        if (!(duty.value & kinds))
            continue;
        fetch_own(target, tid_make(duty.key >> BLOCK_SHIFT, (int) (duty.key % (1 << BLOCK_SHIFT))),
                  &tuple);
        outer = MemoryContextSwitchTo(GetPerTupleMemoryContext(estate));
        perform(target, duty.value, estate);
        MemoryContextSwitchTo(outer);
        ExecClearTuple(target->slot);
        ResetPerTupleExprContext(estate);
    }
}

void
duties_perform(Lookup *duties, Target **targets, EState *estate)
{
    Duties of_indexes = DUTY_INDEX | DUTY_SUMMARIZE;

    lookup_sort(duties);
    perform_all(duties, targets, estate, of_indexes, add_index_entries);
    CommandCounterIncrement();
    perform_all(duties, targets, estate, ~of_indexes, check_foreign_keys);
    lookup_close(duties);
}
