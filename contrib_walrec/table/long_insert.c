#include "table/long_insert.h"

#include "access/xact.h"
#include "commands/trigger.h"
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
    uint64 users_code; /* at its start */
    RowBatch *batch;
    TupleTableSlot *slot;
    ExprContext *context;
    ExecProcNodeMtd next_source_row;
    int index_count;
    bool has_row_triggers;
    bool flushing;
} LongInsert;

static ExecutorStart_hook_type next_start_hook;
static ExecutorRun_hook_type next_run_hook;

/* Counts the calls of users' functions that were compiled, and the statements within an INSERT. */
static uint64 users_code;

/* The statement that was started last, if it may write in batches. */
static QueryDesc *candidate;
static LongInsert *running;

/* Whether the executor gives the row that it has just inserted its entries and trigger events. */
static void
let_executor_finish_rows(const LongInsert *insert, bool let)
{
    insert->target->ri_NumIndices = let ? insert->index_count : 0;
    if (insert->has_row_triggers)
        insert->target->ri_TrigDesc->trig_insert_after_row = let;
}

/* Does that for the written rows. The executor may be in the middle of an expression. */
static void
finish_rows(const LongInsert *insert)
{
    EState *estate = insert->query->estate;
    ExprContext *executors_context = estate->es_per_tuple_exprcontext;

    estate->es_per_tuple_exprcontext = insert->context;
    for (int i = 0; i < insert->batch->count; i++)
    {
        TupleTableSlot *slot =
            ExecStoreHeapTuple(insert->batch->rows[i].tuple, insert->slot, false);
        List *rechecks = NIL;

        if (insert->index_count > 0)
            rechecks = ExecInsertIndexTuples(insert->target, slot, estate, false, false, NULL,
                                             NIL SINCE_16(, false));
        ExecARInsertTriggers(estate, insert->target, slot, rechecks, NULL);
        list_free(rechecks);
        ResetExprContext(insert->context);
    }
    ExecClearTuple(insert->slot);
    estate->es_per_tuple_exprcontext = executors_context;
}

/* Writes and finishes the rows that wait, and leaves the next to the executor again. */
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

    let_executor_finish_rows(insert, true);
    if (insert->index_count > 0 || insert->has_row_triggers)
        finish_rows(insert);
    batch_clear(batch);
    insert->flushing = false;
}

/* The last rows are written before the statement's own triggers are queued. */
static TupleTableSlot *
next_row_or_flush(PlanState *source)
{
    TupleTableSlot *row = running->next_source_row(source);

    if (TupIsNull(row))
        flush(running);
    return row;
}

static void
begin_batches(LongInsert *insert, CommandId command)
{
    EState *estate = insert->query->estate;
    PlanState *source = outerPlanState(insert->query->planstate);
    const TriggerDesc *triggers = insert->target->ri_TrigDesc;
    MemoryContext outer = MemoryContextSwitchTo(estate->es_query_cxt);

    insert->batch = batch_create(&(InsertOptions){.command = command});
    insert->slot = ExecInitExtraTupleSlot(estate, RelationGetDescr(insert->target->ri_RelationDesc),
                                          &TTSOpsHeapTuple);
    insert->context = CreateExprContext(estate);
    insert->index_count = insert->target->ri_NumIndices;
    insert->has_row_triggers = triggers && triggers->trig_insert_after_row;
    insert->next_source_row = source->ExecProcNodeReal;
    ExecSetExecProcNode(source, next_row_or_flush);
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
    if (insert->users_code != users_code || write_needs_toast(tuple, NULL))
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
    let_executor_finish_rows(insert, false);
    return true;
}

/* Code that may read the table is about to run. The running INSERT goes on row by row. */
static void
stop_batches(void)
{
    users_code++;
    if (running && running->subtransaction == GetCurrentSubTransactionId())
        flush(running);
}

/* A row of VALUES is compiled only when its turn comes, so rows may be waiting by then. */
void
long_insert_note_function(Oid function)
{
    if (function >= FirstNormalObjectId)
        stop_batches();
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
           node->mt_transition_capture == NULL && !(triggers && triggers->trig_insert_before_row);
}

/* Built-in functions run statements too: through a cursor, or through a cast that they look up. */
static void
on_start(QueryDesc *query, int flags)
{
    uint64 before;

    if (running)
        stop_batches();
    before = users_code;
    (next_start_hook ? next_start_hook : standard_ExecutorStart)(query, flags);
    candidate = users_code == before && may_write_in_batches(query) ? query : NULL;
}

static pg_noinline void
run_candidate(QueryDesc *query, EXECUTOR_RUN_PARAMETERS)
{
    LongInsert *outer = running;
    LongInsert insert = {query, ((ModifyTableState *) query->planstate)->resultRelInfo,
                         GetCurrentSubTransactionId(), users_code};

    running = &insert;
    PG_TRY();
    {
        (next_run_hook ? next_run_hook : standard_ExecutorRun)(query, EXECUTOR_RUN_ARGUMENTS);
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
    if (running)
        stop_batches();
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
}
