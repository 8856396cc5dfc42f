#include "index/same_for_all.h"

#include "access/transam.h"
#include "catalog/pg_type.h"
#include "nodes/nodeFuncs.h"
#include "utils/lsyscache.h"

static bool
is_users_function(Oid function, void *unused)
{
    return function >= FirstNormalObjectId;
}

/* The output of some types, such as float8 and bytea, is called immutable but follows a setting. */
static bool
has_fixed_output(Oid type)
{
    static const Oid types[] = {TEXTOID, VARCHAROID, BPCHAROID, INT2OID, INT4OID,
                                INT8OID, NUMERICOID, UUIDOID,   JSONOID, JSONBOID};

    for (int i = 0; i < lengthof(types); i++)
        if (types[i] == type)
            return true;
    return false;
}

/*
 * What an abbreviation such as IST means is up to the session. From version 18 that holds for any
 * name: under the time zone "UTC+5", UTC is five hours west.
 */
static bool
is_fixed_zone(Node *zone)
{
    return exprType(zone) == INTERVALOID;
}

/* Built-in functions go by name here, since not every server has all their variants. */
static bool
call_follows_setting(const FuncExpr *call)
{
    const char *name = get_func_name(call->funcid);

    if (name == NULL || call->funcresulttype == CSTRINGOID)
        return true;
    if (strcmp(name, "timezone") == 0)
        return !is_fixed_zone(linitial(call->args));
    if (strcmp(name, "date_trunc") == 0 || strcmp(name, "date_add") == 0 ||
        strcmp(name, "date_subtract") == 0)
        return list_length(call->args) == 3 && !is_fixed_zone(lthird(call->args));
    return strcmp(name, "quote_ident") == 0 || strcmp(name, "xpath") == 0;
}

/*
 * Leaves aside the node's arguments, and whose functions it calls. A kind of node that is not
 * listed may run code that it does not name: a domain's constraints, an output function, a cast.
 */
static bool
node_is_same_for_all(Node *node)
{
    switch (nodeTag(node))
    {
        case T_FuncExpr:
            return !call_follows_setting((FuncExpr *) node);
        case T_CoerceViaIO:
            return has_fixed_output(exprType((Node *) ((CoerceViaIO *) node)->arg));
        case T_ArrayCoerceExpr:
        case T_ArrayExpr:
        case T_BoolExpr:
        case T_BooleanTest:
        case T_CaseExpr:
        case T_CaseTestExpr:
        case T_CoalesceExpr:
        case T_CollateExpr:
        case T_Const:
        case T_DistinctExpr:
        case T_FieldSelect:
        case T_MinMaxExpr:
        case T_NamedArgExpr:
        case T_NullIfExpr:
        case T_NullTest:
        case T_OpExpr:
        case T_RelabelType:
        case T_RowCompareExpr:
        case T_RowExpr:
        case T_ScalarArrayOpExpr:
        case T_SubscriptingRef:
        case T_Var:
            return true;
        default:
            return false;
    }
}

/* Text search configurations and dictionaries can be altered under an index. */
static bool
may_differ(Node *node, void *unused)
{
    if (node == NULL)
        return false;
    if (!IsA(node, List) &&
        (!node_is_same_for_all(node) || check_functions_in_node(node, is_users_function, NULL) ||
         exprType(node) == REGCONFIGOID || exprType(node) == REGDICTIONARYOID))
        return true;
    return expression_tree_walker(node, may_differ, NULL);
}

bool
expression_is_same_for_all(Node *expression)
{
    return !may_differ(expression, NULL);
}
