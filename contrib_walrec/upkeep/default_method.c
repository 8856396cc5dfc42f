/*
 * Tools create tables without USING, and count on getting a particular format. For the length of
 * such a statement, default_table_access_method is set to what the tool expects.
 */
#include "upkeep/neighbours.h"

#include "access/htup_details.h"
#include "access/tableam.h"
#include "catalog/pg_class.h"
#include "commands/defrem.h"
#include "tcop/utility.h"
#include "utils/guc.h"
#include "utils/syscache.h"

#define WALREC_METHOD "walrec"
#define REPACK_SCHEMA "repack"
#define REPACK_PREFIX "table_"

static ProcessUtility_hook_type next_utility_hook;

static bool
default_is_walrec(void)
{
    return strcmp(default_table_access_method, WALREC_METHOD) == 0;
}

/* pg_repack copies a table into repack.table_OID, and then exchanges just their files. */
static const char *
method_of_repacked_table(const RangeVar *copy)
{
    HeapTuple row;
    Oid method;

    if (copy->schemaname == NULL || strcmp(copy->schemaname, REPACK_SCHEMA) != 0 ||
        strncmp(copy->relname, REPACK_PREFIX, strlen(REPACK_PREFIX)) != 0)
        return NULL;
    row = SearchSysCache1(RELOID, ObjectIdGetDatum(atooid(copy->relname + strlen(REPACK_PREFIX))));
    if (!HeapTupleIsValid(row))
        return NULL;
    method = ((Form_pg_class) GETSTRUCT(row))->relkind == RELKIND_RELATION
                 ? ((Form_pg_class) GETSTRUCT(row))->relam
                 : InvalidOid;
    ReleaseSysCache(row);
    return get_am_name(method);
}

/* NULL if the statement can do with the user's default. */
static const char *
expected_method(const Node *statement)
{
    /* An extension's C code often treats the tables of its script as catalogs. */
    if (IsA(statement, CreateExtensionStmt) || IsA(statement, AlterExtensionStmt))
        return default_is_walrec() ? DEFAULT_TABLE_ACCESS_METHOD : NULL;
    if (IsA(statement, CreateTableAsStmt))
        return method_of_repacked_table(((const CreateTableAsStmt *) statement)->into->rel);
    return NULL;
}

static bool
lacks_default_method(const Node *statement)
{
    return (IsA(statement, CreateStmt) || IsA(statement, CreateTableAsStmt)) &&
           default_is_walrec() && !OidIsValid(get_table_am_oid(WALREC_METHOD, true));
}

static void
advise_on_missing_method(void *wanted)
{
    if (*(bool *) wanted && geterrcode() == ERRCODE_UNDEFINED_OBJECT)
        errhint("The default access method is walrec, which this database lacks. Run CREATE "
                "EXTENSION walrec here, and in template1 for new databases.");
}

static void
on_utility(PlannedStmt *plan, const char *text, bool read_only_tree, ProcessUtilityContext context,
           ParamListInfo parameters, QueryEnvironment *environment, DestReceiver *receiver,
           QueryCompletion *completion)
{
    const char *method = expected_method(plan->utilityStmt);
    bool lacks_method = lacks_default_method(plan->utilityStmt);
    ErrorContextCallback advice = {error_context_stack, advise_on_missing_method, &lacks_method};
    int level = method ? NewGUCNestLevel() : 0;

    /* An error restores both the setting and the stack of callbacks. */
    if (method)
        set_config_option("default_table_access_method", method, PGC_USERSET, PGC_S_SESSION,
                          GUC_ACTION_SAVE, true, 0, false);
    error_context_stack = &advice;
    (next_utility_hook ? next_utility_hook : standard_ProcessUtility)(
        plan, text, read_only_tree, context, parameters, environment, receiver, completion);
    error_context_stack = advice.previous;
    if (method)
        AtEOXact_GUC(true, level);
}

void
default_method_install(void)
{
    next_utility_hook = ProcessUtility_hook;
    ProcessUtility_hook = on_utility;
}
