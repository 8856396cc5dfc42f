/*
 * walrec_as_of() in FROM, as a scan. The server would first store all of the function's rows, with
 * all their columns, which costs several times as much as finding them.
 */
#include "history/as_of.h"

#include "access/relation.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_proc_d.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/extensible.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "nodes/supportnodes.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "history/hooks.h"

#define SCAN_NAME "walrec_as_of"

typedef struct AsOfScan
{
    CustomScanState base;
    ExprState *time;
    NullableDatum read_at;
    bool time_is_stale;
    ColumnList columns;   /* those of the scan's slot, in its order */
    bool wants_whole_row; /* then that comes first in the slot */
    MemoryContext memory;
    AsOf read; /* its table is NULL until the first row is asked for */
} AsOfScan;

static set_rel_pathlist_hook_type next_pathlist_hook;

/* The plan's private list has the function's OID, then the row type's. */
static void
begin_scan(CustomScanState *node, EState *estate, int flags)
{
    AsOfScan *scan = (AsOfScan *) node;
    const CustomScan *plan = (CustomScan *) node->ss.ps.plan;
    Oid function = linitial_oid(plan->custom_private);
    ListCell *cell;

    if (object_aclcheck(ProcedureRelationId, function, GetUserId(), ACL_EXECUTE) != ACLCHECK_OK)
        aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_FUNCTION, get_func_name(function));
    InvokeFunctionExecuteHook(function);
    scan->time = ExecInitExpr(linitial(plan->custom_exprs), &node->ss.ps);
    scan->time_is_stale = true;
    scan->memory = AllocSetContextCreate(CurrentMemoryContext, SCAN_NAME, ALLOCSET_DEFAULT_SIZES);
    scan->columns.indexes = palloc(sizeof(int) * list_length(plan->custom_scan_tlist));
    foreach (cell, plan->custom_scan_tlist)
    {
        int number = castNode(Var, lfirst_node(TargetEntry, cell)->expr)->varattno;

        if (number == InvalidAttrNumber)
            scan->wants_whole_row = true;
        else
            scan->columns.indexes[scan->columns.count++] = number - 1;
    }
}

static void
end_scan(CustomScanState *node)
{
    AsOfScan *scan = (AsOfScan *) node;

    if (scan->read.table)
        as_of_end(&scan->read);
    scan->read.table = NULL;
    MemoryContextReset(scan->memory);
}

/* A view or a prepared statement may be older than the table's columns. */
static void
check_columns(const AsOfScan *scan)
{
    TupleDesc expected = scan->base.ss.ss_ScanTupleSlot->tts_tupleDescriptor;
    TupleDesc actual = RelationGetDescr(scan->read.table);

    for (int i = 0; i < scan->columns.count; i++)
    {
        int index = scan->columns.indexes[i];

        if (index >= actual->natts ||
            TupleDescAttr(actual, index)->atttypid !=
                TupleDescAttr(expected, scan->wants_whole_row + i)->atttypid)
            ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
                    errmsg("column %d of table \"%s\" has changed since the query was prepared",
                           index + 1, RelationGetRelationName(scan->read.table)));
    }
}

static void
start_reading(AsOfScan *scan)
{
    const CustomScan *plan = (CustomScan *) scan->base.ss.ps.plan;
    NullableDatum time;
    MemoryContext outer;

    time.value =
        ExecEvalExprSwitchContext(scan->time, scan->base.ss.ps.ps_ExprContext, &time.isnull);
    scan->time_is_stale = false;
    if (scan->read.table && !time.isnull && time.value == scan->read_at.value)
        return;
    end_scan(&scan->base);
    outer = MemoryContextSwitchTo(scan->memory);
    scan->read = as_of_begin(lsecond_oid(plan->custom_private), time);
    scan->read_at = time;
    MemoryContextSwitchTo(outer);
    check_columns(scan);
}

static inline void
store_row(const AsOfScan *scan, TupleTableSlot *slot, ExprContext *context)
{
    OldRow *row = scan->read.row;

    ExecClearTuple(slot);
    if (scan->wants_whole_row)
    {
        MemoryContext outer = MemoryContextSwitchTo(context->ecxt_per_tuple_memory);

        slot->tts_values[0] = old_row_as_datum(row);
        slot->tts_isnull[0] = false;
        MemoryContextSwitchTo(outer);
    }
    for (int i = 0; i < scan->columns.count; i++)
    {
        slot->tts_values[scan->wants_whole_row + i] = row->values[scan->columns.indexes[i]];
        slot->tts_isnull[scan->wants_whole_row + i] = row->nulls[scan->columns.indexes[i]];
    }
    context->ecxt_scantuple = ExecStoreVirtualTuple(slot);
}

/* Not through ExecScan(), whose recheck takes a scan without a table for a pushed-down join. */
static TupleTableSlot *
next_row(CustomScanState *node)
{
    AsOfScan *scan = (AsOfScan *) node;
    TupleTableSlot *slot = node->ss.ss_ScanTupleSlot;
    ExprContext *context = node->ss.ps.ps_ExprContext;

    if (unlikely(scan->time_is_stale))
        start_reading(scan);
    while (as_of_next(&scan->read, scan->wants_whole_row ? NULL : &scan->columns))
    {
        ResetExprContext(context);
        store_row(scan, slot, context);
        if (ExecQual(node->ss.ps.qual, context))
            return node->ss.ps.ps_ProjInfo ? ExecProject(node->ss.ps.ps_ProjInfo) : slot;
        InstrCountFiltered1(node, 1);
    }
    return NULL;
}

static bool
has_parameter(Node *node, void *unused)
{
    return node && (IsA(node, Param) || expression_tree_walker(node, has_parameter, NULL));
}

/* As for any function in FROM, the argument is evaluated again only if a parameter has changed. */
static void
rescan(CustomScanState *node)
{
    AsOfScan *scan = (AsOfScan *) node;

    if (node->ss.ps.chgParam && has_parameter((Node *) scan->time->expr, NULL))
        scan->time_is_stale = true;
    if (scan->read.table)
        trail_rewind(scan->read.trail);
}

static Node *
create_state(CustomScan *plan)
{
    static const CustomExecMethods methods = {SCAN_NAME, begin_scan, next_row, end_scan, rescan};
    AsOfScan *scan = palloc0(sizeof(AsOfScan));

    NodeSetTag(scan, T_CustomScanState);
    scan->base.methods = &methods;
    return (Node *) scan;
}

static const CustomScanMethods scan_methods = {SCAN_NAME, create_state};

static int
compare_columns(const ListCell *left, const ListCell *right)
{
    return lfirst_node(Var, left)->varattno - lfirst_node(Var, right)->varattno;
}

/* The Vars that the query takes from the function, in the table's order. */
static List *
used_columns(const RelOptInfo *relation)
{
    List *users = list_concat_copy(relation->reltarget->exprs,
                                   extract_actual_clauses(relation->baserestrictinfo, false));
    List *columns =
        list_concat_unique(NIL, pull_var_clause((Node *) users, PVC_RECURSE_PLACEHOLDERS));

    list_sort(columns, compare_columns);
    return columns;
}

static Plan *
plan_scan(PlannerInfo *planner, RelOptInfo *relation, CustomPath *path, List *targets,
          List *clauses, List *children)
{
    const FuncExpr *call = linitial(path->custom_private);
    CustomScan *plan = makeNode(CustomScan);
    ListCell *cell;

    foreach (cell, used_columns(relation))
        plan->custom_scan_tlist =
            lappend(plan->custom_scan_tlist,
                    makeTargetEntry(lfirst(cell), (AttrNumber) (foreach_current_index(cell) + 1),
                                    NULL, false));
    plan->scan.plan.targetlist = targets;
    plan->scan.plan.qual = extract_actual_clauses(clauses, false);
    plan->flags = path->flags;
    plan->custom_exprs = list_make1(lsecond(call->args));
    plan->custom_private = list_make2_oid(call->funcid, call->funcresulttype);
    plan->methods = &scan_methods;
    return &plan->scan.plan;
}

/* NULL unless the entry is a lone call of walrec_as_of() with a constant for its first argument. */
static FuncExpr *
as_of_call(const RangeTblEntry *entry)
{
    FuncExpr *call;
    FmgrInfo function;

    if (entry->rtekind != RTE_FUNCTION || list_length(entry->functions) != 1 ||
        entry->funcordinality)
        return NULL;
    call = (FuncExpr *) linitial_node(RangeTblFunction, entry->functions)->funcexpr;
    if (!IsA(call, FuncExpr) || list_length(call->args) != 2 || !IsA(linitial(call->args), Const) ||
        !OidIsValid(get_func_support(call->funcid)))
        return NULL;
    fmgr_info(call->funcid, &function);
    return function.fn_addr == walrec_as_of ? call : NULL;
}

static void
offer_scan(PlannerInfo *planner, RelOptInfo *relation, Index index, RangeTblEntry *entry)
{
    static const CustomPathMethods methods = {SCAN_NAME, plan_scan};
    FuncExpr *call = as_of_call(entry);
    CustomPath *path;
    List *columns;

    if (next_pathlist_hook)
        next_pathlist_hook(planner, relation, index, entry);
    if (call == NULL || !bms_is_empty(relation->lateral_relids) || IS_DUMMY_REL(relation))
        return;

    /* The scan cannot take part in a recheck, nor relabel its rows as another type. */
    columns = used_columns(relation);
    if (columns != NIL && linitial_node(Var, columns)->varattno <= 0 &&
        (planner->rowMarks != NIL || linitial_node(Var, columns)->vartype != call->funcresulttype ||
         (list_length(columns) > 1 && lsecond_node(Var, columns)->varattno <= 0)))
        return;
    path = makeNode(CustomPath);
    path->path = *(Path *) linitial(relation->pathlist);
    NodeSetTag(path, T_CustomPath);
    path->path.pathtype = T_CustomScan;
    path->flags = CUSTOMPATH_SUPPORT_PROJECTION;
    path->custom_private = list_make1(call);
    path->methods = &methods;
    relation->pathlist = list_make1(path);
}

void
as_of_install_scan(void)
{
    RegisterCustomScanMethods(&scan_methods);
    next_pathlist_hook = set_rel_pathlist_hook;
    set_rel_pathlist_hook = offer_scan;
}

PG_FUNCTION_INFO_V1(walrec_as_of_support);

/* Tells the planner to expect as many rows as the table has now. */
Datum
walrec_as_of_support(PG_FUNCTION_ARGS)
{
    SupportRequestRows *request = (SupportRequestRows *) PG_GETARG_POINTER(0);
    HeapTuple table;

    if (!IsA(request, SupportRequestRows) || !IsA(request->node, FuncExpr))
        PG_RETURN_POINTER(NULL);
    table = SearchSysCache1(RELOID, ObjectIdGetDatum(get_typ_typrelid(exprType(request->node))));
    if (table == NULL)
        PG_RETURN_POINTER(NULL);
    request->rows = ((Form_pg_class) GETSTRUCT(table))->reltuples;
    ReleaseSysCache(table);
    PG_RETURN_POINTER(request->rows > 0 ? request : NULL);
}
