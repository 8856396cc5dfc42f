#include "table/recheck.h"

#include "access/sysattr.h"
#include "catalog/pg_operator.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "parser/parsetree.h"
#include "utils/memutils.h"

#include "row/statement.h"

/* Tables go by their number in the range table. */
typedef struct Search
{
    const TupleTableSlot *slot;
    Plan *plan;        /* the input of the node that locks into the slot */
    Bitmapset *table;  /* the one that the slot is for */
    Bitmapset *locked; /* all that the node locks, whose ctids would change on heap too */
    Bitmapset *params; /* nested loop parameters that carry the table's ctid */
} Search;

/* The plans that feed a node, apart from those in its expressions. */
static List *
inputs_of(Plan *plan)
{
    if (IsA(plan, Append))
        return ((Append *) plan)->appendplans;
    if (IsA(plan, MergeAppend))
        return ((MergeAppend *) plan)->mergeplans;
    if (innerPlan(plan))
        return list_make2(outerPlan(plan), innerPlan(plan));
    return outerPlan(plan) ? list_make1(outerPlan(plan)) : NIL;
}

/* Whether an expression of this node is the ctid of one of the tables. */
static bool
is_ctid_of(const Bitmapset *tables, Plan *plan, const Node *expression)
{
    const Var *var = (const Var *) expression;
    ListCell *cell;

    check_stack_depth();
    if (!IsA(expression, Var) || var->vartype != TIDOID)
        return false;
    if (var->varno != OUTER_VAR && var->varno != INNER_VAR)
        return var->varattno == SelfItemPointerAttributeNumber && var->varno > 0 &&
               bms_is_member(var->varno, tables);
    foreach (cell, inputs_of(plan))
    {
        Plan *input = lfirst(cell);
        const TargetEntry *column = get_tle_by_resno(input->targetlist, var->varattno);

        if ((input == innerPlan(plan)) == (var->varno == INNER_VAR) && column &&
            is_ctid_of(tables, input, (Node *) column->expr))
            return true;
    }
    return false;
}

static bool
is_compared(const Search *search, Plan *plan, const Node *operand, const Node *other)
{
    const Param *param = (const Param *) operand;

    return !is_ctid_of(search->locked, plan, other) &&
           (IsA(operand, Param)
                ? param->paramkind == PARAM_EXEC && bms_is_member(param->paramid, search->params)
                : is_ctid_of(search->table, plan, operand));
}

/* Whether a condition, or a list of conditions that must all hold, needs such an equality. */
static bool
needs_equality(const Search *search, Plan *plan, const void *condition)
{
    const OpExpr *operation = condition;
    const ScalarArrayOpExpr *array = condition;
    const SubPlan *subplan = condition;
    ListCell *cell;

    check_stack_depth();
    if (condition == NULL)
        return false;
    if (IsA(condition, OpExpr) && operation->opno == TIDEqualOperator)
        return is_compared(search, plan, linitial(operation->args), lsecond(operation->args)) ||
               is_compared(search, plan, lsecond(operation->args), linitial(operation->args));
    if (IsA(condition, ScalarArrayOpExpr) && array->opno == TIDEqualOperator && array->useOr)
        return is_compared(search, plan, linitial(array->args), lsecond(array->args));
    if (IsA(condition, SubPlan) && subplan->subLinkType == ANY_SUBLINK)
        return needs_equality(search, plan, subplan->testexpr);
    if (is_andclause(condition))
        return needs_equality(search, plan, ((const BoolExpr *) condition)->args);
    if (is_orclause(condition))
    {
        foreach (cell, ((const BoolExpr *) condition)->args)
            if (!needs_equality(search, plan, lfirst(cell)))
                return false;
        return true;
    }
    if (IsA(condition, List))
        foreach (cell, (const List *) condition)
            if (needs_equality(search, plan, lfirst(cell)))
                return true;
    return false;
}

/* What a node tests besides its filter. */
static void *
own_conditions(Plan *plan)
{
    switch (nodeTag(plan))
    {
        case T_TidScan:
            return make_orclause(((TidScan *) plan)->tidquals);
        case T_IndexScan:
            return ((IndexScan *) plan)->indexqualorig;
        case T_IndexOnlyScan:
            return ((IndexOnlyScan *) plan)->indexqual;
        case T_BitmapHeapScan:
            return ((BitmapHeapScan *) plan)->bitmapqualorig;
        case T_NestLoop:
            return ((Join *) plan)->joinqual;
        case T_HashJoin:
            return list_make2(((Join *) plan)->joinqual, ((HashJoin *) plan)->hashclauses);
        case T_MergeJoin:
            return list_make2(((Join *) plan)->joinqual, ((MergeJoin *) plan)->mergeclauses);
        default:
            return NULL;
    }
}

static bool
scans_table(const Search *search, Plan *plan)
{
    ListCell *cell;

    check_stack_depth();
    if (IsA(plan, SeqScan) || IsA(plan, SampleScan) || IsA(plan, IndexScan) ||
        IsA(plan, BitmapHeapScan) || IsA(plan, TidScan) || IsA(plan, TidRangeScan))
        return bms_is_member((int) ((Scan *) plan)->scanrelid, search->table);
    foreach (cell, inputs_of(plan))
        if (scans_table(search, lfirst(cell)))
            return true;
    return false;
}

/* Whether no row comes out of a nested loop's inner side unless it equals a parameter. */
static bool
inner_needs_equality(const Search *search, Plan *plan)
{
    bool passes_rows_on = IsA(plan, Append) || IsA(plan, Material) || IsA(plan, Memoize);
    ListCell *cell;

    check_stack_depth();
    if (!passes_rows_on)
        return needs_equality(search, plan, plan->qual) ||
               (innerPlan(plan) == NULL && needs_equality(search, plan, own_conditions(plan)));
    foreach (cell, inputs_of(plan))
        if (!inner_needs_equality(search, lfirst(cell)))
            return false;
    return true;
}

static bool
loop_needs_equality(const Search *search, NestLoop *loop)
{
    Search inner = *search;
    ListCell *cell;

    foreach (cell, loop->nestParams)
    {
        const NestLoopParam *param = lfirst(cell);

        if (is_ctid_of(search->table, &loop->join.plan, (Node *) param->paramval))
            inner.params = bms_add_member(inner.params, param->paramno);
    }
    return inner.params != NULL && inner_needs_equality(&inner, innerPlan(loop));
}

/* Whether the rows of this input come out of the node only if they meet its conditions. */
static bool
drops_unmatched_rows(Plan *plan, const Plan *input)
{
    JoinType type;

    if (!IsA(plan, NestLoop) && !IsA(plan, HashJoin) && !IsA(plan, MergeJoin))
        return true;
    type = ((Join *) plan)->jointype;
    return !IS_OUTER_JOIN(type) || type == (input == innerPlan(plan) ? JOIN_LEFT : JOIN_RIGHT);
}

/* Follows the table's rows from this node down to their scan. */
static bool
plan_needs_equality(const Search *search, Plan *plan)
{
    while (plan)
    {
        Plan *input = NULL;
        ListCell *cell;

        foreach (cell, inputs_of(plan))
            if (input == NULL && scans_table(search, lfirst(cell)))
                input = lfirst(cell);
        if (needs_equality(search, plan, plan->qual) ||
            (drops_unmatched_rows(plan, input) &&
             (needs_equality(search, plan, own_conditions(plan)) ||
              (IsA(plan, NestLoop) && loop_needs_equality(search, (NestLoop *) plan)))))
            return true;
        plan = input;
    }
    return false;
}

static void
consider_table(Search *search, const EPQState *recheck, Index table, const TupleTableSlot *old_row)
{
    if (search->slot == recheck->relsubs_slot[table - 1] || search->slot == old_row)
        search->table = bms_make_singleton((int) table);
}

static bool
find_locking_node(PlanState *node, void *argument)
{
    Search *search = argument;
    ListCell *cell;

    if (IsA(node, ModifyTableState))
    {
        const ModifyTableState *modify = (ModifyTableState *) node;

        for (int i = 0; i < modify->mt_nrels; i++)
            consider_table(search, &modify->mt_epqstate,
                           modify->resultRelInfo[i].ri_RangeTableIndex,
                           modify->resultRelInfo[i].ri_TrigOldSlot);
        search->locked = search->table;
    }
    else if (IsA(node, LockRowsState))
    {
        const LockRowsState *lock = (LockRowsState *) node;

        search->locked = NULL;
        foreach (cell, lock->lr_arowMarks)
        {
            Index table = ((ExecAuxRowMark *) lfirst(cell))->rowmark->rti;

            consider_table(search, &lock->lr_epqstate, table, NULL);
            search->locked = bms_add_member(search->locked, (int) table);
        }
    }
    if (search->table == NULL)
        return planstate_tree_walker(node, find_locking_node, search);
    search->plan = outerPlan(node->plan);
    return true;
}

bool
recheck_requires_same_ctid(const TupleTableSlot *slot)
{
    const QueryDesc *query = statement_running();
    Search search = {slot};
    MemoryContext outer;
    bool required;

    if (query == NULL)
        return false;
    outer = MemoryContextSwitchTo(
        AllocSetContextCreate(CurrentMemoryContext, "walrec recheck", ALLOCSET_SMALL_SIZES));
    required =
        find_locking_node(query->planstate, &search) && plan_needs_equality(&search, search.plan);
    MemoryContextDelete(MemoryContextSwitchTo(outer));
    return required;
}
