#include "table/long_insert.h"

#include "access/xact.h"
#include "catalog/objectaccess.h"
#include "executor/executor.h"
#include "pgstat.h"
#include "storage/predicate.h"

#include "access_method.h"
#include "row/batch.h"
#include "row/statement.h"
#include "table/logical.h"

/* A statement writes this many rows one by one, so a short one meets its errors in heap's order. */
#define ROWS_BEFORE_BATCHES 1000

/* A running INSERT that may write in batches. */
typedef struct LongInsert
{
    QueryDesc *query;
    ResultRelInfo *target;
    SubTransactionId subtransaction;
    uint64 users_functions; /* at its start */
    RowBatch *batch;
    TupleTableSlot *slot;
    int index_count; /* the target's, which is zero while rows wait */
    bool flushing;
} LongInsert;

static ExecutorStart_hook_type next_start_hook;
static ExecutorRun_hook_type next_run_hook;
static object_access_hook_type next_access_hook;

/* How often the executor has got ready to call a function that is not built in. */
static uint64 users_functions;

/* The statement that was started last, if it may write in batches. */
static QueryDesc *candidate;
static LongInsert *running;

static void
add_index_entries(LongInsert *insert)
{
    EState *estate = insert->query->estate;
    ExprContext *context = GetPerTupleExprContext(estate);
    TupleTableSlot *row_at_hand = context->ecxt_scantuple;

    for (int i = 0; i < insert->batch->count; i++)
        ExecInsertIndexTuples(insert->target,
                              ExecStoreHeapTuple(insert->batch->rows[i].tuple, insert->slot, false),
                              estate, false, false, NULL, NIL SINCE_16(, false));
    ExecClearTuple(insert->slot);
    context->ecxt_scantuple = row_at_hand;
}

/* Writes the rows that wait, and leaves the next row's index entries to the executor again. */
static void
flush(LongInsert *insert)
{
    Relation relation = insert->target->ri_RelationDesc;
    RowBatch *batch = insert->batch;

    if (batch == NULL || batch->count == 0 || insert->flushing)
        return;
    insert->flushing = true;
    batch_write(batch, relation);
    CheckForSerializableConflictIn(relation, NULL, InvalidBlockNumber);
    pgstat_count_heap_insert(relation, batch->count);
    for (int i = 0; i < batch->count; i++)
        logical_insert(relation, batch->rows[i].tuple, false, true);

    insert->target->ri_NumIndices = insert->index_count;
    if (insert->index_count > 0)
        add_index_entries(insert);
    batch_clear(batch);
    insert->flushing = false;
}

static void
begin_batches(LongInsert *insert, CommandId command)
{
    EState *estate = insert->query->estate;
    MemoryContext outer = MemoryContextSwitchTo(estate->es_query_cxt);

    insert->batch = batch_create(&(InsertOptions){.command = command});
    insert->slot = ExecInitExtraTupleSlot(estate, RelationGetDescr(insert->target->ri_RelationDesc),
                                          &TTSOpsHeapTuple);
    insert->index_count = insert->target->ri_NumIndices;
    MemoryContextSwitchTo(outer);
}

bool
long_insert_takes_row(Relation relation, TupleTableSlot *slot, CommandId command)
{
    LongInsert *insert = running;
    MemoryContext outer;
    HeapTuple tuple;
    bool should_free;

    if (insert == NULL || insert->query->estate->es_processed < ROWS_BEFORE_BATCHES ||
        insert->target->ri_RelationDesc != relation || insert->query != statement_running())
        return false;

    /* A row with TOAST values goes alone: logical decoding expects it straight after them. */
    tuple = write_take_tuple(relation, slot, command, &should_free);
    Assert(!should_free);
    if (insert->users_functions != users_functions || write_needs_toast(tuple, NULL))
    {
        flush(insert);
        return false;
    }
    if (insert->batch == NULL)
        begin_batches(insert, command);
    else if (batch_is_full(insert->batch))
        flush(insert);

    outer = MemoryContextSwitchTo(insert->batch->memory);
    tuple = heap_copytuple(tuple);
    MemoryContextSwitchTo(outer);
    batch_add(insert->batch, (NewRow){tuple, {NO_LSN, GetCurrentTransactionId(), ROW_FIRST}});
    insert->target->ri_NumIndices = 0;
    return true;
}

/* Such a function may read the table. A row of VALUES is compiled only when its turn comes. */
static void
on_object_access(ObjectAccessType access, Oid class, Oid object, int column, void *argument)
{
    if (next_access_hook)
        next_access_hook(access, class, object, column, argument);
    if (access != OAT_FUNCTION_EXECUTE || object < FirstNormalObjectId)
        return;
    users_functions++;
    if (running && running->subtransaction == GetCurrentSubTransactionId())
        flush(running);
}

static bool
may_write_in_batches(const QueryDesc *query)
{
    const ModifyTableState *node = (const ModifyTableState *) query->planstate;
    const ResultRelInfo *target;
    const TriggerDesc *triggers;

    if (query->operation != CMD_INSERT || query->plannedstmt->hasReturning ||
        query->plannedstmt->hasModifyingCTE || !IsA(node, ModifyTableState))
        return false;
    target = node->resultRelInfo;
    triggers = target->ri_TrigDesc;
    return relation_is_walrec(target->ri_RelationDesc) && target->ri_WithCheckOptions == NIL &&
           !(triggers && (triggers->trig_insert_before_row || triggers->trig_insert_after_row));
}

static void
on_start(QueryDesc *query, int flags)
{
    uint64 before = users_functions;

    (next_start_hook ? next_start_hook : standard_ExecutorStart)(query, flags);
    candidate = users_functions == before && may_write_in_batches(query) ? query : NULL;
}

static pg_noinline void
run_candidate(QueryDesc *query, EXECUTOR_RUN_PARAMETERS)
{
    LongInsert *outer = running;
    LongInsert insert = {query, ((ModifyTableState *) query->planstate)->resultRelInfo,
                         GetCurrentSubTransactionId(), users_functions};

    running = &insert;
    PG_TRY();
    {
        (next_run_hook ? next_run_hook : standard_ExecutorRun)(query, EXECUTOR_RUN_ARGUMENTS);
        flush(&insert);
    }
    PG_FINALLY();
    {
        running = outer;
    }
    PG_END_TRY();
}

static void
on_run(QueryDesc *query, EXECUTOR_RUN_PARAMETERS)
{
    if (query == candidate)
        run_candidate(query, EXECUTOR_RUN_ARGUMENTS);
    else
        (next_run_hook ? next_run_hook : standard_ExecutorRun)(query, EXECUTOR_RUN_ARGUMENTS);
}

void
long_insert_install_hooks(void)
{
    next_start_hook = ExecutorStart_hook;
    ExecutorStart_hook = on_start;
    next_run_hook = ExecutorRun_hook;
    ExecutorRun_hook = on_run;
    next_access_hook = object_access_hook;
    object_access_hook = on_object_access;
}
