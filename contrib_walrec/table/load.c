#include "table/load.h"

#include "access/tableam.h"
#include "access/xact.h"
#include "pgstat.h"
#include "storage/predicate.h"
#include "tcop/utility.h"
#include "utils/memutils.h"

#include "row/batch.h"
#include "table/logical.h"

/* A utility command that is running. It may have been started by a function of another. */
typedef struct Command
{
    bool may_load;
    MemoryContext memory;
    Oid table;
    RowBatch *batch; /* the rows that wait, if it is loading that table */
    struct Command *outer;
} Command;

static ProcessUtility_hook_type next_utility_hook;
static Command *innermost;

bool
load_is_under_way(Relation relation, int flags)
{
    if (innermost == NULL || !innermost->may_load || !(flags & TABLE_INSERT_SKIP_FSM))
        return false;
    if (innermost->batch)
        return innermost->table == RelationGetRelid(relation);
    return relation->rd_createSubid == GetCurrentSubTransactionId() &&
           !relation->rd_rel->relhasindex && relation->trigdesc == NULL;
}

static void
flush(RowBatch *batch, Relation relation)
{
    batch_flush(batch, relation);
    CheckForSerializableConflictIn(relation, NULL, InvalidBlockNumber);
}

void
load_row(Relation relation, TupleTableSlot *slot, int flags, const InsertOptions *options)
{
    MemoryContext outer = CurrentMemoryContext;
    NewRow row = {.header = {NO_LSN, GetCurrentTransactionId(), ROW_FIRST},
                  .frozen = (flags & TABLE_INSERT_FROZEN) != 0};

    if (innermost->batch == NULL)
    {
        write_begin(relation);
        MemoryContextSwitchTo(innermost->memory);
        innermost->table = RelationGetRelid(relation);
        innermost->batch = batch_create(options);
        innermost->batch->options.redo_only = true;

        /* The server frees its own ring before it lets us write the last rows. */
        innermost->batch->options.strategy = GetAccessStrategy(BAS_BULKWRITE);
    }
    else if (batch_is_full(innermost->batch))
        flush(innermost->batch, relation);

    MemoryContextSwitchTo(innermost->batch->memory);
    row.tuple = ExecCopySlotHeapTuple(slot);
    row.tuple->t_data->t_infomask &= ~HEAP_XACT_MASK;
    row.tuple->t_data->t_infomask2 &= ~HEAP2_XACT_MASK;
    row.tuple = write_toast(relation, row.tuple, NULL, flags);
    MemoryContextSwitchTo(outer);

    batch_add(innermost->batch, row);
    if (!(flags & TABLE_INSERT_NO_LOGICAL))
        logical_insert(relation, row.tuple, false, true);
    pgstat_count_heap_insert(relation, 1);
}

void
load_flush(Relation relation)
{
    for (Command *command = innermost; command; command = command->outer)
        if (command->batch && command->batch->count > 0 &&
            command->table == RelationGetRelid(relation))
            flush(command->batch, relation);
}

void
load_finish(Relation relation)
{
    if (innermost == NULL || innermost->batch == NULL ||
        innermost->table != RelationGetRelid(relation))
        return;
    flush(innermost->batch, relation);
    FreeAccessStrategy(innermost->batch->options.strategy);
    batch_destroy(innermost->batch);
    innermost->batch = NULL;
}

static void
on_utility(PlannedStmt *plan, const char *text, bool read_only_tree, ProcessUtilityContext context,
           ParamListInfo parameters, QueryEnvironment *environment, DestReceiver *receiver,
           QueryCompletion *completion)
{
    Node *statement = plan->utilityStmt;
    Command command = {IsA(statement, CreateTableAsStmt) || IsA(statement, RefreshMatViewStmt) ||
                           IsA(statement, AlterTableStmt),
                       CurTransactionContext, .outer = innermost};

    innermost = &command;
    PG_TRY();
    {
        (next_utility_hook ? next_utility_hook : standard_ProcessUtility)(
            plan, text, read_only_tree, context, parameters, environment, receiver, completion);
        if (innermost->batch)
            elog(ERROR, "a bulk insert into walrec table %u was never finished", innermost->table);
    }
    PG_FINALLY();
    {
        innermost = command.outer;
    }
    PG_END_TRY();
}

void
load_install_hook(void)
{
    next_utility_hook = ProcessUtility_hook;
    ProcessUtility_hook = on_utility;
}
