/*
 * Notes in the log of the changes of definition that hide a table's older rows: a new file, or a
 * partition that comes or goes. A read from before one of them is an error, never fewer rows.
 */
#include "access_method.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_database_d.h"
#include "catalog/pg_inherits.h"
#include "miscadmin.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"

#include "history/hooks.h"
#include "recovery/restart.h"
#include "settings.h"
#include "txn/current.h"
#include "txn/points.h"

static TableAmRoutine wrapped;

/*
 * Logs the note if history is on. The xid comes first, so that history, should it begin just now,
 * waits for this transaction. Only a walrec table's own file is reason to give the cluster a log.
 */
static void
log_note(Note note)
{
    if (IsBinaryUpgrade)
        return;
    GetTopTransactionId();
    if (setting_history > 0 && restart_finish(OidIsValid(note.tablespace)))
        points_follow_setting();
    if (!points_are_wanted())
    {
        points_note_unrecorded_change();
        return;
    }
    restart_require();
    current_prepare_to_write();
    current_log_note(note);
}

static void
note_file(NoteKind kind, Relation table, const RelFileLocator *file)
{
    log_note((Note){kind, RelationGetRelid(table), file->relNumber, MyDatabaseId, file->spcOid});
}

static void
note_new_file(Relation table, const RelFileLocator *file)
{
    note_file(RelFileLocatorEquals(table->rd_locator, *file) ? NOTE_TABLE_CREATED
                                                             : NOTE_FILE_REPLACED,
              table, file);
}

static void
set_new_file(Relation relation, const RelFileLocator *file, char persistence,
             TransactionId *frozen_xid, MultiXactId *oldest_multi)
{
    if (persistence == RELPERSISTENCE_PERMANENT)
        note_new_file(relation, file);
    wrapped.relation_set_new_filelocator(relation, file, persistence, frozen_xid, oldest_multi);
}

static void
copy_files(Relation relation, const RelFileLocator *destination)
{
    if (RelationIsPermanent(relation))
        note_new_file(relation, destination);
    wrapped.relation_copy_data(relation, destination);
}

/* A tool that rebuilds a table fills a copy first, and only exchanges the files at the end. */
void
definitions_note_exchanged_file(Relation table)
{
    if (relation_is_walrec(table) && RelationIsPermanent(table) &&
        table->rd_createSubid == InvalidSubTransactionId)
        note_file(NOTE_FILE_REPLACED, table, &table->rd_locator);
}

void
definitions_wrap_callbacks(TableAmRoutine *routine)
{
    wrapped = *routine;
    routine->relation_set_new_filelocator = set_new_file;
    routine->relation_copy_data = copy_files;
}

/* As the catalog was before the command under way. */
static List *
parents_of(Oid child)
{
    Relation catalog = table_open(InheritsRelationId, AccessShareLock);
    List *parents = NIL;
    ScanKeyData key;
    SysScanDesc scan;
    HeapTuple tuple;

    ScanKeyInit(&key, Anum_pg_inherits_inhrelid, BTEqualStrategyNumber, F_OIDEQ,
                ObjectIdGetDatum(child));
    scan = systable_beginscan(catalog, InheritsRelidSeqnoIndexId, true, NULL, 1, &key);
    while ((tuple = systable_getnext(scan)) != NULL)
        parents = lappend_oid(parents, ((Form_pg_inherits) GETSTRUCT(tuple))->inhparent);
    systable_endscan(scan);
    table_close(catalog, AccessShareLock);
    return parents;
}

static void
note_table_event(ObjectAccessType access, Relation table, Oid parent)
{
    Oid id = RelationGetRelid(table);
    ListCell *cell;

    if (table->rd_rel->relpersistence == RELPERSISTENCE_TEMP)
        return;
    if (access == OAT_POST_CREATE && table->rd_rel->relkind == RELKIND_PARTITIONED_TABLE)
        log_note((Note){NOTE_TABLE_CREATED, id, InvalidOid, MyDatabaseId});

    /* A table that this transaction has made had no rows at any point before its commit. */
    if (table->rd_createSubid != InvalidSubTransactionId)
        return;
    if (access == OAT_POST_ALTER)
        log_note((Note){NOTE_CHILD_CHANGED, parent, id, MyDatabaseId});
    else if (access == OAT_DROP)
        foreach (cell, parents_of(id))
            log_note((Note){NOTE_CHILD_CHANGED, lfirst_oid(cell), id, MyDatabaseId});
}

/* The server holds a lock on the table. For a change of parent, it names that as well. */
static void
on_table_event(ObjectAccessType access, Oid id, Oid parent)
{
    char kind = access == OAT_POST_CREATE ? RELKIND_RELATION : get_rel_relkind(id);
    Relation table;

    /* The catalog does not yet show a new relation. DROP INDEX CONCURRENTLY must get no xid. */
    if (kind != RELKIND_RELATION && kind != RELKIND_PARTITIONED_TABLE &&
        kind != RELKIND_FOREIGN_TABLE)
        return;
    table = RelationIdGetRelation(id);
    if (table == NULL)
        return;
    note_table_event(access, table, parent);
    RelationClose(table);
}

void
definitions_note_access(ObjectAccessType access, Oid catalog, Oid object, int column,
                        const void *argument)
{
    if (catalog == RelationRelationId && column == 0 &&
        (access == OAT_POST_CREATE || access == OAT_DROP))
        on_table_event(access, object, InvalidOid);
    else if (catalog == InheritsRelationId && access == OAT_POST_ALTER)
        on_table_event(access, object, ((const ObjectAccessPostAlter *) argument)->auxiliary_id);
    else if (catalog == DatabaseRelationId && access == OAT_POST_CREATE)
        log_note((Note){NOTE_DATABASE_CREATED, InvalidOid, InvalidOid, object});
}
