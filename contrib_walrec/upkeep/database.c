#include "upkeep/database.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/pg_database.h"
#include "commands/dbcommands.h"
#include "commands/defrem.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "storage/procarray.h"
#include "tcop/utility.h"
#include "utils/acl.h"

#include "log/carrier.h"
#include "page/lost.h"
#include "recovery/restart.h"
#include "recovery/undo.h"
#include "txn/catalog_files.h"
#include "txn/current.h"
#include "txn/fence.h"
#include "wakeup.h"

static ProcessUtility_hook_type next_utility_hook;

static const char *template_name; /* of the CREATE DATABASE under way */
static bool copies_files;
static bool copy_began;

/* Undo goes by file, and would never find the copy. Nobody is connected to add a new loser. */
static void
before_copy(Oid database)
{
    lost_files_refuse_copy((RelFileLocator){InvalidOid, database, InvalidOid});
    if (!restart_finish(false))
        return;
    undo_finish(database);
    carrier_write_marker();
    copy_began = true;
}

static DefElem *
find_option(List *options, const char *name)
{
    ListCell *cell;

    foreach (cell, options)
        if (strcmp(lfirst_node(DefElem, cell)->defname, name) == 0)
            return lfirst(cell);
    return NULL;
}

/*
 * The replay of a FILE_COPY copies the template again, as it is by then. Heap's page images put
 * most of that right, and walrec has none. At wal_level minimal the record is never replayed late.
 */
static bool
needs_logged_copy(Oid template)
{
    return XLogIsNeeded() && !IsBinaryUpgrade && OidIsValid(template) &&
           catalog_files_read(template).has_other_methods;
}

/* Returns the statement to run, which is a changed copy if the strategy has to be another. */
static PlannedStmt *
before_creating_database(PlannedStmt *plan)
{
    List *options = castNode(CreatedbStmt, plan->utilityStmt)->options;
    DefElem *template = find_option(options, "template");
    DefElem *strategy = find_option(options, "strategy");

    template_name = template && template->arg ? defGetString(template) : "template1";
    copies_files =
        strategy && strategy->arg && pg_strcasecmp(defGetString(strategy), "file_copy") == 0;
    if (!copies_files || RecoveryInProgress() || IsTransactionBlock() ||
        !needs_logged_copy(get_database_oid(template_name, true)))
        return plan;

    ereport(NOTICE, errmsg("using strategy WAL_LOG, because the template has walrec tables"),
            errdetail("A standby or a restored backup could replay a FILE_COPY of them wrongly."));
    copies_files = false;
    plan = copyObject(plan);
    strategy = find_option(castNode(CreatedbStmt, plan->utilityStmt)->options, "strategy");
    strategy->arg = (Node *) makeString("wal_log");
    return plan;
}

/* No hook comes between the server's checks and its copy, so we make the same ones first. */
static void
before_moving_database(const char *name)
{
    Oid database = get_database_oid(name, true);
    int sessions;
    int prepared;

    if (!OidIsValid(database) || database == MyDatabaseId || RecoveryInProgress() ||
        IsTransactionBlock() || !object_ownercheck(DatabaseRelationId, database, GetUserId()) ||
        !restart_finish(false))
        return;
    LockSharedObject(DatabaseRelationId, database, 0, AccessExclusiveLock);
    if (CountOtherDBBackends(database, &sessions, &prepared))
        ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
                errmsg("database \"%s\" is being accessed by other users", name),
                errdetail("It has %d other sessions and %d prepared transactions.", sessions,
                          prepared));
    before_copy(database);
}

static void
on_utility(PlannedStmt *plan, const char *text, bool read_only_tree, ProcessUtilityContext context,
           ParamListInfo parameters, QueryEnvironment *environment, DestReceiver *receiver,
           QueryCompletion *completion)
{
    Node *statement = plan->utilityStmt;
    bool copies = false;
    bool settles = IsA(statement, TransactionStmt) && ((TransactionStmt *) statement)->gid != NULL;

    if (IsA(statement, AlterTableStmt))
        current_note_alter();
    else if (IsA(statement, CreatedbStmt))
    {
        plan = before_creating_database(plan);
        copy_began = false;
        copies = true;
    }
    else if (IsA(statement, AlterDatabaseStmt) &&
             find_option(((AlterDatabaseStmt *) statement)->options, "tablespace"))
    {
        copy_began = false;
        copies = true;
        before_moving_database(((AlterDatabaseStmt *) statement)->dbname);
    }

    (next_utility_hook ? next_utility_hook : standard_ProcessUtility)(
        plan, text, read_only_tree, context, parameters, environment, receiver, completion);

    if (copies && copy_began)
        carrier_write_marker();

    /* COMMIT PREPARED and ROLLBACK PREPARED have no callback; the worker also polls for them. */
    if (settles)
        wakeup_now();
}

void
database_note_access(ObjectAccessType access)
{
    if (access == OAT_POST_CREATE && template_name)
    {
        Oid template = get_database_oid(template_name, true);

        template_name = NULL;

        /* Only now is the template locked and free of sessions. */
        if (copies_files && needs_logged_copy(template))
            ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
                    errmsg("the template got a walrec table as it was about to be copied"),
                    errhint("Run the command again."));
        before_copy(template);
    }
    else if (access == OAT_DROP)
        fence_raise();
}

void
database_install_hook(void)
{
    next_utility_hook = ProcessUtility_hook;
    ProcessUtility_hook = on_utility;
}
