#include "row/statement.h"

#include "access/sysattr.h"
#include "access/xact.h"
#include "executor/executor.h"
#include "tcop/utility.h"
#include "utils/fmgrprotos.h"

/* One level of nested statements. It lives on the stack of the hook that entered it. */
typedef struct Statement
{
    struct Statement *outer;
    QueryDesc *query; /* NULL for a utility command */
    bool finishing;
    CommandId command; /* invalid unless it writes */
    bool columns_known;
    bool reads_row_past;
} Statement;

static Statement *innermost;

/* While a statement writes: any command from this one on may have left events to another. */
static CommandId first_adopted = InvalidCommandId;

static ExecutorRun_hook_type next_run_hook;
static ExecutorFinish_hook_type next_finish_hook;
static ProcessUtility_hook_type next_utility_hook;

static bool
is_in_writer(void)
{
    for (const Statement *statement = innermost; statement; statement = statement->outer)
        if (statement->command != InvalidCommandId)
            return true;
    return false;
}

/* Outside any writer, a trigger was deferred or fired by one that no hook sees, such as apply. */
static bool
is_in_trigger(void)
{
    LOCAL_FCINFO(call, 0);

    InitFunctionCallInfoData(*call, NULL, 0, InvalidOid, NULL, NULL);
    return DatumGetInt32(pg_trigger_depth(call)) > 0;
}

/* A foreign key's action fires no triggers of its own: the statement that set it off does. */
static void
begin_writer(CommandId command, bool fires_triggers)
{
    if (!is_in_writer())
        first_adopted = is_in_trigger() ? FirstCommandId : InvalidCommandId;
    if (!fires_triggers)
        first_adopted = Min(first_adopted, command);
}

static Statement
statement_of(QueryDesc *query, bool finishing)
{
    bool writes = query->operation != CMD_SELECT || query->plannedstmt->hasModifyingCTE;

    return (Statement){innermost, query, finishing,
                       writes ? query->estate->es_output_cid : InvalidCommandId};
}

static void
on_run(QueryDesc *query, EXECUTOR_RUN_PARAMETERS)
{
    Statement statement = statement_of(query, false);

    if (statement.command != InvalidCommandId)
        begin_writer(statement.command, !(query->estate->es_top_eflags & EXEC_FLAG_SKIP_TRIGGERS));
    innermost = &statement;
    PG_TRY();
    {
        (next_run_hook ? next_run_hook : standard_ExecutorRun)(query, EXECUTOR_RUN_ARGUMENTS);
    }
    PG_FINALLY();
    {
        innermost = statement.outer;
    }
    PG_END_TRY();
}

static void
on_finish(QueryDesc *query)
{
    Statement statement = statement_of(query, true);

    innermost = &statement;
    PG_TRY();
    {
        (next_finish_hook ? next_finish_hook : standard_ExecutorFinish)(query);
    }
    PG_FINALLY();
    {
        innermost = statement.outer;
    }
    PG_END_TRY();
}

static void
on_utility(PlannedStmt *plan, const char *text, bool read_only_tree, ProcessUtilityContext context,
           ParamListInfo parameters, QueryEnvironment *environment, DestReceiver *receiver,
           QueryCompletion *completion)
{
    Statement statement = {innermost, .command = InvalidCommandId};

    if (IsA(plan->utilityStmt, CopyStmt) && ((CopyStmt *) plan->utilityStmt)->is_from)
    {
        statement.command = GetCurrentCommandId(false);
        begin_writer(statement.command, true);
    }
    innermost = &statement;
    PG_TRY();
    {
        (next_utility_hook ? next_utility_hook : standard_ProcessUtility)(
            plan, text, read_only_tree, context, parameters, environment, receiver, completion);
    }
    PG_FINALLY();
    {
        innermost = statement.outer;
    }
    PG_END_TRY();
}

void
statement_install_hooks(void)
{
    next_run_hook = ExecutorRun_hook;
    ExecutorRun_hook = on_run;
    next_finish_hook = ExecutorFinish_hook;
    ExecutorFinish_hook = on_finish;
    next_utility_hook = ProcessUtility_hook;
    ProcessUtility_hook = on_utility;
}

QueryDesc *
statement_running(void)
{
    ListCell *cell;

    if (innermost == NULL)
        return NULL;
    if (!innermost->finishing)
        return innermost->query;

    /* A statement finishes by running the rest of its WITH clauses, and then fires triggers. */
    foreach (cell, innermost->query->estate->es_auxmodifytables)
        if (!((ModifyTableState *) lfirst(cell))->mt_done)
            return innermost->query;
    return NULL;
}

bool
statement_may_have_events(CommandId command, bool inserted)
{
    if (!is_in_writer())
        return is_in_trigger();

    /* COPY only inserts, and may have gone on to a later command before it did. */
    for (const Statement *statement = innermost; statement; statement = statement->outer)
        if (statement->query ? command == statement->command
                             : inserted && command >= statement->command)
            return true;
    return command >= first_adopted;
}

static bool
selects_row_past(const PlannedStmt *plan)
{
    static const AttrNumber columns[] = {MaxTransactionIdAttributeNumber,
                                         MinCommandIdAttributeNumber, MaxCommandIdAttributeNumber};
    ListCell *cell;

    foreach (cell, plan_permissions(plan))
        for (int i = 0; i < lengthof(columns); i++)
            if (bms_is_member(columns[i] - FirstLowInvalidHeapAttributeNumber,
                              ((RTEPermissionInfo *) lfirst(cell))->selectedCols))
                return true;
    return false;
}

bool
statement_reads_row_past(Relation relation)
{
    /* The columns that a row security policy reads are not listed. */
    if (innermost == NULL || innermost->query == NULL || relation->rd_rel->relrowsecurity)
        return true;
    if (!innermost->columns_known)
        innermost->reads_row_past = selects_row_past(innermost->query->plannedstmt);
    innermost->columns_known = true;
    return innermost->reads_row_past;
}
