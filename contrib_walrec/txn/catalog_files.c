#include "txn/catalog_files.h"

#include "access/heapam.h"
#include "access/xact.h"
#include "catalog/pg_am_d.h"
#include "catalog/pg_database.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/proc.h"
#include "utils/relmapper.h"
#include "utils/resowner.h"
#include "utils/snapmgr.h"

#include "test_point.h"

typedef struct CatalogScan
{
    RelFileLocator pg_class;
    Snapshot snapshot;
    int capacity;
    CatalogFiles *result;
} CatalogScan;

static int
compare_files(const void *left, const void *right)
{
    return memcmp(left, right, sizeof(RelFileLocator));
}

/* InvalidOid if the database is gone, or its DROP has passed the point of no return. */
static Oid
default_tablespace(Oid database)
{
    Relation catalog = table_open(DatabaseRelationId, AccessShareLock);
    TableScanDesc scan = table_beginscan_catalog(catalog, 0, NULL);
    Oid tablespace = InvalidOid;
    HeapTuple tuple;

    while ((tuple = heap_getnext(scan, ForwardScanDirection)) != NULL)
    {
        Form_pg_database row = (Form_pg_database) GETSTRUCT(tuple);

        if (row->oid == database && row->datconnlimit != DATCONNLIMIT_INVALID_DB)
            tablespace = row->dattablespace;
    }
    table_endscan(scan);
    table_close(catalog, AccessShareLock);
    return tablespace;
}

static void
add_relation(CatalogScan *scan, Form_pg_class row)
{
    CatalogFiles *result = scan->result;

    if (!OidIsValid(row->relfilenode) || row->relpersistence == RELPERSISTENCE_TEMP)
        return;
    if (result->count == scan->capacity)
    {
        scan->capacity *= 2;
        result->files = repalloc_huge(result->files, sizeof(RelFileLocator) * scan->capacity);
    }
    result->files[result->count++] = (RelFileLocator){
        OidIsValid(row->reltablespace) ? row->reltablespace : scan->pg_class.spcOid,
        scan->pg_class.dbOid, row->relfilenode};
    result->has_other_methods |=
        (row->relkind == RELKIND_RELATION || row->relkind == RELKIND_MATVIEW) &&
        row->relam != HEAP_TABLE_AM_OID;
}

static void
read_block(CatalogScan *scan, BlockNumber block)
{
    Buffer buffer =
        ReadBufferWithoutRelcache(scan->pg_class, MAIN_FORKNUM, block, RBM_NORMAL, NULL, true);
    Page page = BufferGetPage(buffer);

    LockBuffer(buffer, BUFFER_LOCK_SHARE);
    for (int slot = PageGetMaxOffsetNumber(page); slot >= FirstOffsetNumber; slot--)
    {
        ItemId item = PageGetItemId(page, slot);
        HeapTupleData tuple = {.t_len = ItemIdGetLength(item), .t_tableOid = RelationRelationId};

        if (!ItemIdIsNormal(item))
            continue;
        tuple.t_data = (HeapTupleHeader) PageGetItem(page, item);
        ItemPointerSet(&tuple.t_self, block, slot);
        if (HeapTupleSatisfiesVisibility(&tuple, scan->snapshot, buffer) ||
            TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetRawXmax(tuple.t_data)))
            add_relation(scan, (Form_pg_class) GETSTRUCT(&tuple));
    }
    UnlockReleaseBuffer(buffer);
}

static void
read_pg_class(CatalogScan *scan)
{
    char *directory = GetDatabasePath(scan->pg_class.dbOid, scan->pg_class.spcOid);
    BlockNumber blocks;

    scan->pg_class.relNumber = RelationMapOidToFilenumberForDatabase(directory, RelationRelationId);
    scan->snapshot = RegisterSnapshot(GetNonHistoricCatalogSnapshot(RelationRelationId));
    blocks = smgrnblocks(smgropen(scan->pg_class, INVALID_PROC_NUMBER), MAIN_FORKNUM);
    test_point(POINT_CATALOG_AFTER_SNAPSHOT);
    for (BlockNumber block = 0; block < blocks; block++)
    {
        CHECK_FOR_INTERRUPTS();
        read_block(scan, block);
    }
    UnregisterSnapshot(scan->snapshot);
    pfree(directory);
}

static void
lock_or_fail(const LOCKTAG *tag, bool may_wait, Oid database)
{
    if (LockAcquire(tag, AccessShareLock, false, !may_wait) == LOCKACQUIRE_NOT_AVAIL)
        ereport(ERROR, errcode(ERRCODE_LOCK_NOT_AVAILABLE),
                errmsg("walrec undo must wait for a lock on the catalog of database %u", database));

    /* Nothing tells this process of changes to another database's catalogs. */
    InvalidateCatalogSnapshot();
}

static void
set_affects_all_horizons(bool affects)
{
    LWLockAcquire(ProcArrayLock, LW_EXCLUSIVE);
    if (affects)
        MyProc->statusFlags |= PROC_AFFECTS_ALL_HORIZONS;
    else
        MyProc->statusFlags &= ~PROC_AFFECTS_ALL_HORIZONS;
    ProcGlobal->statusFlags[MyProc->pgxactoff] = MyProc->statusFlags;
    LWLockRelease(ProcArrayLock);
}

/* Pruning in another database ignores our snapshot unless told, and would hide live tables. */
static void
read_unpruned(CatalogScan *scan)
{
    bool affected = (MyProc->statusFlags & PROC_AFFECTS_ALL_HORIZONS) != 0;

    set_affects_all_horizons(true);
    InvalidateCatalogSnapshot();
    PG_TRY();
    {
        read_pg_class(scan);
    }
    PG_FINALLY();
    {
        set_affects_all_horizons(affected);
    }
    PG_END_TRY();
}

static void
read_in_transaction(CatalogScan *scan, bool may_wait)
{
    Oid database = scan->pg_class.dbOid;
    LOCKTAG database_lock;
    LOCKTAG pg_class_lock;

    SET_LOCKTAG_OBJECT(database_lock, InvalidOid, DatabaseRelationId, database, 0);
    SET_LOCKTAG_RELATION(pg_class_lock, database, RelationRelationId);
    lock_or_fail(&database_lock, may_wait, database);
    lock_or_fail(&pg_class_lock, may_wait, database);
    scan->pg_class.spcOid = default_tablespace(database);
    if (OidIsValid(scan->pg_class.spcOid))
        read_unpruned(scan);
    LockRelease(&pg_class_lock, AccessShareLock, false);
    LockRelease(&database_lock, AccessShareLock, false);
}

static void
read_in_own_transaction(CatalogScan *scan)
{
    MemoryContext memory = CurrentMemoryContext;
    ResourceOwner owner = CurrentResourceOwner;

    CurrentResourceOwner = NULL;
    StartTransactionCommand();
    PG_TRY();
    {
        read_in_transaction(scan, false);
    }
    PG_FINALLY();
    {
        AbortCurrentTransaction();
        CurrentResourceOwner = owner;
        MemoryContextSwitchTo(memory);
    }
    PG_END_TRY();
}

bool
catalog_files_can_be_read(void)
{
    return IsTransactionState() || !IsTransactionOrTransactionBlock();
}

CatalogFiles
catalog_files_read(Oid database)
{
    CatalogFiles result = {0};
    CatalogScan scan = {.pg_class = {.dbOid = database}, .capacity = 512, .result = &result};

    result.files = palloc(sizeof(RelFileLocator) * scan.capacity);
    if (IsTransactionState())
        read_in_transaction(&scan, true);
    else
        read_in_own_transaction(&scan);
    qsort(result.files, result.count, sizeof(RelFileLocator), compare_files);
    return result;
}

bool
catalog_files_contain(const CatalogFiles *catalog, RelFileLocator file)
{
    return bsearch(&file, catalog->files, catalog->count, sizeof(file), compare_files) != NULL;
}
