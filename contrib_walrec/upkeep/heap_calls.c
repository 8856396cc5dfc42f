/*
 * Extensions call heap's functions on whatever table they are given. Those never look at the
 * access method, and would write into a walrec page or past it. So other libraries reach them
 * through the functions here, which pass every other table on.
 *
 * For a walrec table, a plain insert, update or delete is done by the access method. A call that
 * deals in buffers or in heap's chains of versions is refused before it reads a page.
 */
#include "upkeep/neighbours.h"

#include "access/generic_xlog.h"
#include "access/heapam.h"
#include "access/hio.h"
#include "access/xact.h"
#include "catalog/indexing.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/snapmgr.h"

#include "access_method.h"
#include "page/buffer.h"
#include "row/tid.h"
#include "settings.h"
#include "upkeep/imports.h"

static void
require_heap(Relation relation, const char *function)
{
    if (relation_is_walrec(relation))
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("an extension tried to use walrec table \"%s\" as a heap table",
                       RelationGetRelationName(relation)),
                errdetail("It called %s(), which was refused.", function),
                errhint("To use the extension on this table, run ALTER TABLE ... SET ACCESS METHOD "
                        "heap."));
}

static TupleTableSlot *
slot_of(Relation relation, HeapTuple tuple)
{
    TupleTableSlot *slot = MakeSingleTupleTableSlot(RelationGetDescr(relation), &TTSOpsHeapTuple);

    return ExecStoreHeapTuple(tuple, slot, false);
}

/* Gives the caller's tuple the place of its row, as heap does, and frees the slot. */
static void
return_place(TupleTableSlot *slot, HeapTuple tuple)
{
    tuple->t_self = tid_make(tid_block(&slot->tts_tid), tid_slot(&slot->tts_tid));
    tuple->t_tableOid = slot->tts_tableOid;
    ExecDropSingleTupleTableSlot(slot);
}

/*
 * A TID does not say which version the caller has read. Taking the one that its statement sees
 * keeps heap's error when another transaction has changed the row meanwhile.
 */
static void
push_callers_snapshot(void)
{
    PushCopiedSnapshot(ActiveSnapshotSet() ? GetActiveSnapshot() : GetLatestSnapshot());
    UpdateActiveSnapshotCommandId();
}

static void
guarded_insert(Relation relation, HeapTuple tuple, CommandId command, int options,
               BulkInsertState bulk)
{
    TupleTableSlot *slot;

    if (!relation_is_walrec(relation))
    {
        heap_insert(relation, tuple, command, options, bulk);
        return;
    }
    if (options & HEAP_INSERT_SPECULATIVE)
        require_heap(relation, "heap_insert");
    slot = slot_of(relation, tuple);
    table_tuple_insert(relation, slot, command, options, bulk);
    return_place(slot, tuple);
}

static void
guarded_simple_insert(Relation relation, HeapTuple tuple)
{
    guarded_insert(relation, tuple, GetCurrentCommandId(true), 0, NULL);
}

static void
guarded_multi_insert(Relation relation, TupleTableSlot **slots, int count, CommandId command,
                     int options, BulkInsertState bulk)
{
    if (relation_is_walrec(relation))
        table_multi_insert(relation, slots, count, command, options, bulk);
    else
        heap_multi_insert(relation, slots, count, command, options, bulk);
}

/* Callers learn from the heap-only flag, or from the result, whether to add index entries. */
static TU_UpdateIndexes
update_row(Relation relation, const ItemPointerData *tid, HeapTuple tuple)
{
    TupleTableSlot *slot = slot_of(relation, tuple);
    ItemPointerData target = *tid;
    TU_UpdateIndexes indexes;

    push_callers_snapshot();
    simple_table_tuple_update(relation, &target, slot, GetActiveSnapshot(), &indexes);
    PopActiveSnapshot();
    return_place(slot, tuple);
    if (indexes == TU_All)
        HeapTupleClearHeapOnly(tuple);
    else
        HeapTupleSetHeapOnly(tuple);
    return indexes;
}

static void
guarded_simple_update(Relation relation, ItemPointer tid,
                      HeapTuple tuple SINCE_16(, TU_UpdateIndexes *indexes))
{
    if (relation_is_walrec(relation))
        SINCE_16(*indexes =) update_row(relation, tid, tuple);
    else
        simple_heap_update(relation, tid, tuple SINCE_16(, indexes));
}

static void
guarded_simple_delete(Relation relation, ItemPointer tid)
{
    ItemPointerData target = *tid;

    if (!relation_is_walrec(relation))
    {
        simple_heap_delete(relation, tid);
        return;
    }
    push_callers_snapshot();
    simple_table_tuple_delete(relation, &target, GetActiveSnapshot());
    PopActiveSnapshot();
}

/* The catalog functions fire no triggers, so a deferrable constraint can only be checked now. */
static void
add_index_entries(Relation relation, HeapTuple tuple)
{
    EState *state = CreateExecutorState();
    CatalogIndexState indexes = CatalogOpenIndexes(relation);
    TupleTableSlot *slot = slot_of(relation, tuple);

    slot->tts_tableOid = RelationGetRelid(relation);
    if (ExecInsertIndexTuples(indexes, slot, state, false, false, NULL, NIL SINCE_16(, false)))
        ereport(ERROR, errcode(ERRCODE_INTEGRITY_CONSTRAINT_VIOLATION),
                errmsg("row violates a deferrable constraint of table \"%s\"",
                       RelationGetRelationName(relation)));
    ExecDropSingleTupleTableSlot(slot);
    CatalogCloseIndexes(indexes);
    FreeExecutorState(state);
}

static void
guarded_catalog_insert(Relation relation, HeapTuple tuple)
{
    if (!relation_is_walrec(relation))
    {
        CatalogTupleInsert(relation, tuple);
        return;
    }
    guarded_simple_insert(relation, tuple);
    add_index_entries(relation, tuple);
}

static void
guarded_catalog_insert_with(Relation relation, HeapTuple tuple, CatalogIndexState indexes)
{
    if (relation_is_walrec(relation))
        guarded_catalog_insert(relation, tuple);
    else
        CatalogTupleInsertWithInfo(relation, tuple, indexes);
}

static void
guarded_catalog_multi_insert(Relation relation, TupleTableSlot **slots, int count,
                             CatalogIndexState indexes)
{
    if (!relation_is_walrec(relation))
    {
        CatalogTuplesMultiInsertWithInfo(relation, slots, count, indexes);
        return;
    }
    for (int i = 0; i < count; i++)
    {
        HeapTuple tuple = ExecCopySlotHeapTuple(slots[i]);

        guarded_catalog_insert(relation, tuple);
        slots[i]->tts_tid = tuple->t_self;
        heap_freetuple(tuple);
    }
}

static void
guarded_catalog_update(Relation relation, ItemPointer tid, HeapTuple tuple)
{
    if (!relation_is_walrec(relation))
        CatalogTupleUpdate(relation, tid, tuple);
    else if (update_row(relation, tid, tuple) == TU_All)
        add_index_entries(relation, tuple);
}

static void
guarded_catalog_update_with(Relation relation, ItemPointer tid, HeapTuple tuple,
                            CatalogIndexState indexes)
{
    if (relation_is_walrec(relation))
        guarded_catalog_update(relation, tid, tuple);
    else
        CatalogTupleUpdateWithInfo(relation, tid, tuple, indexes);
}

static void
guarded_catalog_delete(Relation relation, ItemPointer tid)
{
    if (relation_is_walrec(relation))
        guarded_simple_delete(relation, tid);
    else
        CatalogTupleDelete(relation, tid);
}

/*
 * Code with a page writer of its own cannot be stopped. If the buffer holds a walrec page, its
 * next reader checks it again, so that foreign bytes are neither returned nor copied.
 */
static void
distrust(Buffer buffer)
{
    if (buffer > InvalidBuffer && buffer <= NBuffers)
        page_set_checked(&(TablePage){.buffer = buffer}, false);
}

static void
guarded_mark_dirty(Buffer buffer)
{
    MarkBufferDirty(buffer);
    distrust(buffer);
}

static void
guarded_mark_hint(Buffer buffer, bool standard)
{
    MarkBufferDirtyHint(buffer, standard);
    distrust(buffer);
}

static Page
guarded_register_buffer(GenericXLogState *state, Buffer buffer, int flags)
{
    distrust(buffer);
    return GenericXLogRegisterBuffer(state, buffer, flags);
}

/* Each defines heap_only_FUNCTION, which calls the function unless the table is a walrec table. */
#define HEAP_ONLY(type, function, table, parameters, ...)                                          \
    static type heap_only_##function parameters                                                    \
    {                                                                                              \
        require_heap(table, #function);                                                            \
        return function(__VA_ARGS__);                                                              \
    }
#define HEAP_ONLY_VOID(function, table, parameters, ...)                                           \
    static void heap_only_##function parameters                                                    \
    {                                                                                              \
        require_heap(table, #function);                                                            \
        function(__VA_ARGS__);                                                                     \
    }

HEAP_ONLY(TableScanDesc, heap_beginscan, relation,
          (Relation relation, Snapshot snapshot, int count, ScanKey keys,
           ParallelTableScanDesc parallel, uint32 flags),
          relation, snapshot, count, keys, parallel, flags)
HEAP_ONLY(HeapTuple, heap_getnext, scan->rs_rd, (TableScanDesc scan, ScanDirection direction), scan,
          direction)
HEAP_ONLY(bool, heap_getnextslot, scan->rs_rd,
          (TableScanDesc scan, ScanDirection direction, TupleTableSlot *slot), scan, direction,
          slot)
HEAP_ONLY_VOID(heap_setscanlimits, scan->rs_rd,
               (TableScanDesc scan, BlockNumber first, BlockNumber count), scan, first, count)
HEAP_ONLY_VOID(heap_get_latest_tid, scan->rs_rd, (TableScanDesc scan, ItemPointer tid), scan, tid)
HEAP_ONLY(bool, heap_fetch, relation,
          (Relation relation, Snapshot snapshot, HeapTuple tuple, Buffer *buffer, bool keep),
          relation, snapshot, tuple, buffer, keep)
HEAP_ONLY(bool, heap_hot_search_buffer, relation,
          (ItemPointer tid, Relation relation, Buffer buffer, Snapshot snapshot, HeapTuple tuple,
           bool *all_dead, bool first),
          tid, relation, buffer, snapshot, tuple, all_dead, first)
HEAP_ONLY(TM_Result, heap_delete, relation,
          (Relation relation, ItemPointer tid, CommandId command, Snapshot crosscheck, bool wait,
           TM_FailureData *failure, bool moves),
          relation, tid, command, crosscheck, wait, failure, moves)
HEAP_ONLY(TM_Result, heap_update, relation,
          (Relation relation, ItemPointer tid, HeapTuple tuple, CommandId command,
           Snapshot crosscheck, bool wait, TM_FailureData *failure,
           LockTupleMode *mode SINCE_16(, TU_UpdateIndexes *indexes)),
          relation, tid, tuple, command, crosscheck, wait, failure, mode SINCE_16(, indexes))
HEAP_ONLY(TM_Result, heap_lock_tuple, relation,
          (Relation relation, HeapTuple tuple, CommandId command, LockTupleMode mode,
           LockWaitPolicy wait, bool follow, Buffer *buffer, TM_FailureData *failure),
          relation, tuple, command, mode, wait, follow, buffer, failure)
HEAP_ONLY(Buffer, RelationGetBufferForTuple, relation,
          (Relation relation, Size size, Buffer other, int options, BulkInsertState bulk,
           Buffer *map, Buffer *other_map SINCE_16(, int pages)),
          relation, size, other, options, bulk, map, other_map SINCE_16(, pages))
HEAP_ONLY_VOID(heap_finish_speculative, relation, (Relation relation, ItemPointer tid), relation,
               tid)
HEAP_ONLY_VOID(heap_abort_speculative, relation, (Relation relation, ItemPointer tid), relation,
               tid)
HEAP_ONLY_VOID(heap_page_prune_opt, relation, (Relation relation, Buffer buffer), relation, buffer)
HEAP_ONLY_VOID(heap_vacuum_rel, relation,
               (Relation relation, struct VacuumParams *options, BufferAccessStrategy strategy),
               relation, options, strategy)
BEFORE_18(HEAP_ONLY_VOID(heap_inplace_update, relation, (Relation relation, HeapTuple tuple),
                         relation, tuple))

#define REFUSAL(function) REDIRECTION(function, heap_only_##function)

static const Redirection redirections[] = {
    REDIRECTION(heap_insert, guarded_insert),
    REDIRECTION(heap_multi_insert, guarded_multi_insert),
    REDIRECTION(simple_heap_insert, guarded_simple_insert),
    REDIRECTION(simple_heap_update, guarded_simple_update),
    REDIRECTION(simple_heap_delete, guarded_simple_delete),
    REDIRECTION(CatalogTupleInsert, guarded_catalog_insert),
    REDIRECTION(CatalogTupleInsertWithInfo, guarded_catalog_insert_with),
    REDIRECTION(CatalogTuplesMultiInsertWithInfo, guarded_catalog_multi_insert),
    REDIRECTION(CatalogTupleUpdate, guarded_catalog_update),
    REDIRECTION(CatalogTupleUpdateWithInfo, guarded_catalog_update_with),
    REDIRECTION(CatalogTupleDelete, guarded_catalog_delete),
    REDIRECTION(MarkBufferDirty, guarded_mark_dirty),
    REDIRECTION(MarkBufferDirtyHint, guarded_mark_hint),
    REDIRECTION(GenericXLogRegisterBuffer, guarded_register_buffer),
    REFUSAL(heap_beginscan),
    REFUSAL(heap_getnext),
    REFUSAL(heap_getnextslot),
    REFUSAL(heap_setscanlimits),
    REFUSAL(heap_get_latest_tid),
    REFUSAL(heap_fetch),
    REFUSAL(heap_hot_search_buffer),
    REFUSAL(heap_delete),
    REFUSAL(heap_update),
    REFUSAL(heap_lock_tuple),
    REFUSAL(RelationGetBufferForTuple),
    REFUSAL(heap_finish_speculative),
    REFUSAL(heap_abort_speculative),
    REFUSAL(heap_page_prune_opt),
    REFUSAL(heap_vacuum_rel),
    BEFORE_18(REFUSAL(heap_inplace_update), ){NULL},
};

void
heap_calls_install(void)
{
    if (setting_guard_heap_calls)
        imports_redirect(redirections);
}
