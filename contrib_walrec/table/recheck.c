#include "table/recheck.h"

#include "access/sysattr.h"
#include "catalog/pg_operator.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "parser/parsetree.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "row/statement.h"

/* How much a condition must have to do with the row's ctid to count. */
typedef enum Use
{
    USE_NEEDS,   /* it cannot hold without an equality on the ctid */
    USE_OFFERS,  /* such an equality is one way for it to hold */
    USE_MENTIONS /* it reads the ctid, other than to compare its order */
} Use;

/* Tables go by their number in the range table. */
typedef struct Search
{
    const TupleTableSlot *slot;
    Use use;
    EPQState *write;   /* the recheck, if the node writes the row */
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

/* Whether an expression of this node is the ctid of one of the tables, its text or a row of it. */
static bool
is_ctid_of(const Bitmapset *tables, Plan *plan, const Node *expression)
{
    const Var *var = (const Var *) expression;
    ListCell *cell;

    check_stack_depth();
    if (IsA(expression, CoerceViaIO) && exprType(expression) == TEXTOID)
        return is_ctid_of(tables, plan, (Node *) ((const CoerceViaIO *) expression)->arg);
    if (IsA(expression, RowExpr))
        foreach (cell, ((const RowExpr *) expression)->args)
            if (is_ctid_of(tables, plan, lfirst(cell)))
                return true;
    if (!IsA(expression, Var))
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

typedef struct Mention
{
    const Search *search;
    Plan *plan;
} Mention;

static bool
mentions_ctid(Node *node, void *argument)
{
    const Mention *mention = argument;

    if (node == NULL)
        return false;
    if (IsA(node, OpExpr) && exprType(linitial(((OpExpr *) node)->args)) == TIDOID &&
        ((OpExpr *) node)->opno != TIDEqualOperator)
        return false;
    return is_ctid_of(mention->search->table, mention->plan, node) ||
           expression_tree_walker(node, mentions_ctid, argument);
}

static bool
equates_ctid(const Search *search, Plan *plan, Oid operator_id, const List *operands)
{
    return list_length(operands) == 2 &&
           (is_compared(search, plan, linitial(operands), lsecond(operands)) ||
            is_compared(search, plan, lsecond(operands), linitial(operands))) &&
           get_oprrest(operator_id) == F_EQSEL;
}

/* Whether a condition, or a list of conditions that must all hold, makes the use searched for. */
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
    if (search->use == USE_MENTIONS)
        return mentions_ctid(unconstify(void *, condition), &(Mention){search, plan});
    if (is_notclause(condition) && IsA(get_notclausearg(condition), DistinctExpr))
    {
        operation = (const OpExpr *) get_notclausearg(condition);
        return equates_ctid(search, plan, operation->opno, operation->args);
    }
    if (IsA(condition, OpExpr))
        return equates_ctid(search, plan, operation->opno, operation->args);
    if (IsA(condition, ScalarArrayOpExpr) && array->useOr)
        return equates_ctid(search, plan, array->opno, array->args);
    if (IsA(condition, SubPlan) && subplan->subLinkType == ANY_SUBLINK)
        return needs_equality(search, plan, subplan->testexpr);
    if (is_andclause(condition) || (is_orclause(condition) && search->use == USE_OFFERS))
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
        ModifyTableState *modify = (ModifyTableState *) node;

        for (int i = 0; i < modify->mt_nrels; i++)
            consider_table(search, &modify->mt_epqstate,
                           modify->resultRelInfo[i].ri_RangeTableIndex,
                           modify->resultRelInfo[i].ri_TrigOldSlot);
        search->locked = search->table;
        search->write = &modify->mt_epqstate;
    }
    else if (IsA(node, LockRowsState))
    {
        const LockRowsState *lock = (LockRowsState *) node;

        search->locked = NULL;
        search->write = NULL;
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

/* Runs the write's recheck as if the row had a new ctid, and leaves the slot as it was. */
static bool
passes_with_new_ctid(EPQState *recheck, Relation relation, Index table, TupleTableSlot *slot)
{
    MemoryContext outer = MemoryContextSwitchTo(slot->tts_mcxt);
    HeapTuple row = ExecCopySlotHeapTuple(slot);
    HeapTupleData moved = *row;
    const TupleTableSlot *result;
    TupleTableSlot *trial;
    bool passes;

    MemoryContextSwitchTo(outer);
    moved.t_self.ip_posid = MaxHeapTuplesPerPage + 1;
    EvalPlanQualBegin(recheck);
    trial = ExecStoreHeapTuple(&moved, EvalPlanQualSlot(recheck, relation, table), false);
    result = EvalPlanQual(recheck, relation, table, trial);
    passes = !TupIsNull(result);
    ExecStoreHeapTuple(row, slot, true);
    return passes;
}

bool
recheck_turns_down(Relation relation, TupleTableSlot *slot)
{
    const QueryDesc *query = statement_running();
    Search search = {slot, USE_NEEDS};
    MemoryContext outer;
    bool needs = false;
    bool in_doubt = false;
    Index table = 0;

    if (query == NULL)
        return false;
    outer = MemoryContextSwitchTo(
        AllocSetContextCreate(CurrentMemoryContext, "walrec recheck", ALLOCSET_SMALL_SIZES));
    if (find_locking_node(query->planstate, &search))
    {
        table = bms_singleton_member(search.table);
        needs = plan_needs_equality(&search, search.plan);
        search.use = search.write ? USE_MENTIONS : USE_OFFERS;
        in_doubt = !needs && plan_needs_equality(&search, search.plan);
    }
    MemoryContextDelete(MemoryContextSwitchTo(outer));
    if (!in_doubt)
        return needs;

    /* A SELECT's recheck cannot be tried, since it may have more rows to lock first. */
    if (search.write == NULL)
        ereport(
            ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
            errmsg("could not serialize access due to concurrent update"),
            errdetail("The row may have been chosen by its ctid, which an update in place keeps."),
            errhint("Retry the statement."));
    return !passes_with_new_ctid(search.write, relation, table, slot);
}
