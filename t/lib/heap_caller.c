/* An extension that takes every table for a heap table. The tables have columns (int, text). */
#include "postgres.h"

#include "access/heapam.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/indexing.h"
#include "executor/executor.h"
#include "storage/bufmgr.h"
#include "utils/builtins.h"
#include "utils/snapmgr.h"

PG_MODULE_MAGIC;

#if PG_VERSION_NUM < 160000
#define INDEXES_ARGUMENT
#else
static TU_UpdateIndexes indexes_to_update;
#define INDEXES_ARGUMENT , &indexes_to_update
#endif

/* Not every call names its function. */
static void (*volatile delete_by_pointer)(Relation, ItemPointer) = simple_heap_delete;

static bool
insert_by(const char *name, Relation table, HeapTuple tuple, CatalogIndexState indexes)
{
    TupleTableSlot *slot = MakeSingleTupleTableSlot(RelationGetDescr(table), &TTSOpsHeapTuple);
    bool known = true;

    ExecStoreHeapTuple(tuple, slot, false);
    if (strcmp(name, "simple_heap_insert") == 0)
        simple_heap_insert(table, tuple);
    else if (strcmp(name, "heap_insert") == 0)
        heap_insert(table, tuple, GetCurrentCommandId(true), 0, NULL);
    else if (strcmp(name, "heap_multi_insert") == 0)
    {
        heap_multi_insert(table, &slot, 1, GetCurrentCommandId(true), 0, NULL);
        tuple->t_self = slot->tts_tid;
    }
    else if (strcmp(name, "CatalogTupleInsert") == 0)
        CatalogTupleInsert(table, tuple);
    else if (strcmp(name, "CatalogTupleInsertWithInfo") == 0)
        CatalogTupleInsertWithInfo(table, tuple, indexes);
    else if (strcmp(name, "CatalogTuplesMultiInsertWithInfo") == 0)
    {
        CatalogTuplesMultiInsertWithInfo(table, &slot, 1, indexes);
        tuple->t_self = slot->tts_tid;
    }
    else
        known = false;
    ExecDropSingleTupleTableSlot(slot);
    return known;
}

static bool
change_by(const char *name, Relation table, ItemPointer tid, HeapTuple tuple,
          CatalogIndexState indexes)
{
    TM_FailureData failure;
    LockTupleMode mode;

    tuple->t_self = *tid;
    if (strcmp(name, "simple_heap_update") == 0)
        simple_heap_update(table, tid, tuple INDEXES_ARGUMENT);
    else if (strcmp(name, "CatalogTupleUpdate") == 0)
        CatalogTupleUpdate(table, tid, tuple);
    else if (strcmp(name, "CatalogTupleUpdateWithInfo") == 0)
        CatalogTupleUpdateWithInfo(table, tid, tuple, indexes);
    else if (strcmp(name, "simple_heap_delete") == 0)
        simple_heap_delete(table, tid);
    else if (strcmp(name, "a pointer to simple_heap_delete") == 0)
        delete_by_pointer(table, tid);
    else if (strcmp(name, "CatalogTupleDelete") == 0)
        CatalogTupleDelete(table, tid);
    else if (strcmp(name, "heap_delete") == 0)
        heap_delete(table, tid, GetCurrentCommandId(true), NULL, true, &failure, false);
    else if (strcmp(name, "heap_update") == 0)
        heap_update(table, tid, tuple, GetCurrentCommandId(true), NULL, true, &failure,
                    &mode INDEXES_ARGUMENT);
    else
        return false;
    return true;
}

static bool
read_by(const char *name, Relation table, ItemPointer tid)
{
    HeapTupleData found = {.t_self = *tid};
    Buffer buffer = InvalidBuffer;
    TM_FailureData failure;

    if (strcmp(name, "heap_fetch") == 0)
        heap_fetch(table, GetActiveSnapshot(), &found, &buffer, false);
    else if (strcmp(name, "heap_lock_tuple") == 0)
        heap_lock_tuple(table, &found, GetCurrentCommandId(true), LockTupleShare, LockWaitBlock,
                        false, &buffer, &failure);
    else if (strcmp(name, "heap_page_prune_opt") == 0)
    {
        buffer = ReadBuffer(table, 0);
        heap_page_prune_opt(table, buffer);
    }
    else if (strcmp(name, "table_index_fetch_tuple_check") == 0)
        table_index_fetch_tuple_check(table, tid, GetActiveSnapshot(), NULL);
    else if (strcmp(name, "heap_beginscan") == 0)
        heap_endscan(heap_beginscan(table, GetActiveSnapshot(), 0, NULL, NULL, SO_TYPE_SEQSCAN));
    else if (strcmp(name, "heap_getnext") == 0)
    {
        TableScanDesc scan = table_beginscan(table, GetActiveSnapshot(), 0, NULL);

        heap_getnext(scan, ForwardScanDirection);
        table_endscan(scan);
    }
    else
        return false;
    if (BufferIsValid(buffer))
        ReleaseBuffer(buffer);
    return true;
}

PG_FUNCTION_INFO_V1(heap_call);

/* heap_call(function, table, tid, id, note) returns the place that the function gave the row. */
Datum
heap_call(PG_FUNCTION_ARGS)
{
    const char *name = text_to_cstring(PG_GETARG_TEXT_PP(0));
    Relation table = table_open(PG_GETARG_OID(1), RowExclusiveLock);
    ItemPointerData tid = *(ItemPointer) PG_GETARG_POINTER(2);
    Datum values[] = {PG_GETARG_DATUM(3), PG_GETARG_DATUM(4)};
    bool nulls[] = {false, false};
    HeapTuple tuple = heap_form_tuple(RelationGetDescr(table), values, nulls);
    CatalogIndexState indexes = CatalogOpenIndexes(table);

    if (!insert_by(name, table, tuple, indexes) && !read_by(name, table, &tid) &&
        !change_by(name, table, &tid, tuple, indexes))
        elog(ERROR, "there is no call \"%s\"", name);
    CatalogCloseIndexes(indexes);
    table_close(table, NoLock);
    PG_RETURN_POINTER(&tuple->t_self);
}

PG_FUNCTION_INFO_V1(scribble);

/* scribble(table, block, offset) changes a byte of a buffer, as code with its own writer might. */
Datum
scribble(PG_FUNCTION_ARGS)
{
    Relation table = table_open(PG_GETARG_OID(0), RowExclusiveLock);
    Buffer buffer = ReadBuffer(table, PG_GETARG_INT32(1));

    LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
    ((char *) BufferGetPage(buffer))[PG_GETARG_INT32(2)] ^= 1;
    MarkBufferDirty(buffer);
    UnlockReleaseBuffer(buffer);
    table_close(table, NoLock);
    PG_RETURN_VOID();
}
