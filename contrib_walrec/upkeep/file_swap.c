/*
 * Tools that rebuild a table exchange two tables' files in pg_class, and forget the access method.
 * The old file is dropped with the other table, so the last moment to object is before the commit.
 */
#include "upkeep/neighbours.h"

#include "access/genam.h"
#include "access/relation.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_am_d.h"
#include "catalog/pg_class.h"
#include "commands/defrem.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/sinval.h"
#include "utils/fmgroids.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "access_method.h"
#include "page/checksum.h"

/* Enough that damage to a few pages does not make a file look foreign. */
#define SAMPLED_PAGES 16

static void (*report_new_file)(Relation table);

/* The tables whose description this transaction has changed, each once. */
static List *
changed_relations(void)
{
    SharedInvalidationMessage *messages;
    bool changes_init_file;
    int count = xactGetCommittedInvalidationMessages(&messages, &changes_init_file);
    List *relations = NIL;

    for (int i = 0; i < count; i++)
        if (messages[i].id == SHAREDINVALRELCACHE_ID && messages[i].rc.relId >= FirstNormalObjectId)
            relations = lappend_oid(relations, messages[i].rc.relId);
    list_sort(relations, list_oid_cmp);
    list_deduplicate_oid(relations);
    return relations;
}

/* Whether the row of pg_class named the same file and method before this transaction. */
static bool
keeps_its_file(const FormData_pg_class *now)
{
    Relation classes = table_open(RelationRelationId, AccessShareLock);
    bool same = false;
    SysScanDesc scan;
    ScanKeyData key;
    HeapTuple row;

    PushCopiedSnapshot(GetCatalogSnapshot(RelationRelationId));
    GetActiveSnapshot()->curcid = FirstCommandId;
    ScanKeyInit(&key, Anum_pg_class_oid, BTEqualStrategyNumber, F_OIDEQ,
                ObjectIdGetDatum(now->oid));
    scan = systable_beginscan(classes, ClassOidIndexId, true, GetActiveSnapshot(), 1, &key);
    if (HeapTupleIsValid(row = systable_getnext(scan)))
    {
        Form_pg_class before = (Form_pg_class) GETSTRUCT(row);

        same = before->relfilenode == now->relfilenode && before->relam == now->relam;
    }
    systable_endscan(scan);
    PopActiveSnapshot();
    table_close(classes, AccessShareLock);
    return same;
}

static bool
got_another_file(Oid relation, Oid walrec)
{
    HeapTuple row = SearchSysCache1(RELOID, ObjectIdGetDatum(relation));
    Form_pg_class now;
    bool changed;

    if (!HeapTupleIsValid(row))
        return false;
    now = (Form_pg_class) GETSTRUCT(row);
    changed = RELKIND_HAS_TABLE_AM(now->relkind) &&
              (now->relam == walrec || now->relam == HEAP_TABLE_AM_OID) &&
              TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetRawXmin(row->t_data)) &&
              !keeps_its_file(now);
    ReleaseSysCache(row);
    return changed;
}

/* A page that matches walrec's checksum is walrec's. A file of new pages suits either method. */
static bool
has_foreign_file(Relation relation)
{
    BlockNumber blocks = RelationGetNumberOfBlocks(relation);
    int others = 0;

    for (BlockNumber block = 0; block < blocks && others < SAMPLED_PAGES; block++)
    {
        Buffer buffer = ReadBuffer(relation, block);
        const char *page = BufferGetPage(buffer);
        bool ours;

        LockBuffer(buffer, BUFFER_LOCK_SHARE);
        ours = !page_is_new(page) && page_is_whole(page, block);
        others += !page_is_new(page);
        UnlockReleaseBuffer(buffer);
        if (ours)
            return !relation_is_walrec(relation);
        CHECK_FOR_INTERRUPTS();
    }
    return others > 0 && relation_is_walrec(relation);
}

static void
check_file_of(Oid id)
{
    Relation relation = relation_open(id, AccessShareLock);

    if (!RELATION_IS_OTHER_TEMP(relation) && has_foreign_file(relation))
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("%s table \"%s\" cannot take a file of another access method",
                       get_am_name(relation->rd_rel->relam), RelationGetRelationName(relation)),
                errdetail("The transaction changed its file or access method in pg_class, and "
                          "would leave it unreadable."),
                errhint("Run the tool with default_table_access_method set to the table's method, "
                        "or use VACUUM FULL or ALTER TABLE ... SET ACCESS METHOD."));
    report_new_file(relation);
    relation_close(relation, AccessShareLock);
}

static void
on_transaction_event(XactEvent event, void *unused)
{
    List *relations;
    ListCell *cell;
    Oid walrec;

    if ((event != XACT_EVENT_PRE_COMMIT && event != XACT_EVENT_PRE_PREPARE) || IsBinaryUpgrade ||
        !TransactionIdIsValid(GetTopTransactionIdIfAny()) || IsInParallelMode() ||
        (relations = changed_relations()) == NIL)
        return;
    CommandCounterIncrement();
    walrec = get_table_am_oid("walrec", true);
    if (!OidIsValid(walrec))
        return;
    foreach (cell, relations)
        if (got_another_file(lfirst_oid(cell), walrec))
            check_file_of(lfirst_oid(cell));
}

void
file_swap_install(void (*on_new_file)(Relation table))
{
    report_new_file = on_new_file;
    RegisterXactCallback(on_transaction_event, NULL);
}
