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
    CommandId first_open; /* commands from this one on may have queued events; or invalid */
    bool columns_known;
    bool reads_row_past;
} Statement;

static Statement *innermost;

static ExecutorRun_hook_type next_run_hook;
static ExecutorFinish_hook_type next_finish_hook;
static ProcessUtility_hook_type next_utility_hook;

/* A foreign key's action leaves its events to the statement that set it off, hence the oldest. */
static CommandId
first_open_command(bool writes, CommandId command)
{
    LOCAL_FCINFO(call, 0);

    if (innermost && innermost->first_open != InvalidCommandId)
        return innermost->first_open;
    if (!writes)
        return InvalidCommandId;

    /* Here the trigger was fired by a writer that no hook sees, such as logical apply. */
    InitFunctionCallInfoData(*call, NULL, 0, InvalidOid, NULL, NULL);
    return DatumGetInt32(pg_trigger_depth(call)) > 0 ? FirstCommandId : command;
}

static Statement
statement_of(QueryDesc *query, bool finishing)
{
    bool writes = query->operation != CMD_SELECT || query->plannedstmt->hasModifyingCTE;

    return (Statement){innermost, query, finishing,
                       first_open_command(writes, query->estate->es_output_cid)};
}

static void
on_run(QueryDesc *query, EXECUTOR_RUN_PARAMETERS)
{
    Statement statement = statement_of(query, false);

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
    bool writes = IsA(plan->utilityStmt, CopyStmt) && ((CopyStmt *) plan->utilityStmt)->is_from;
    Statement statement = {innermost,
                           .first_open = first_open_command(writes, GetCurrentCommandId(false))};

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
statement_may_have_events(CommandId command)
{
    CommandId first_open = first_open_command(true, InvalidCommandId);

    return first_open != InvalidCommandId && command >= first_open;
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
