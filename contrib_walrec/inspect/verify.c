/* walrec_verify(): a row for each fault in a table's pages, rows, chains, map and B-trees. */
#include "inspect/result.h"

#include "access/relation.h"
#include "access/visibilitymap.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/resowner.h"

#include "inspect/values.h"
#include "inspect/verify_index.h"
#include "log/segment.h"
#include "page/buffer.h"
#include "page/space.h"
#include "row/tid.h"
#include "txn/version.h"

typedef struct Verification
{
    FunctionCallInfo call;
    Relation relation;
    BufferAccessStrategy strategy;
    BlockNumber block;
    int slot;  /* the one being checked, or zero */
    Oid index; /* the one being checked, if any */
    bool found_fault;
} Verification;

static void
report(Verification *check, const char *fault)
{
    ResultRow row = {0};

    result_add(&row, Int64GetDatum(check->block), check->block != InvalidBlockNumber);
    result_add(&row, Int32GetDatum(check->slot), check->slot != 0);
    result_add_text(&row, fault);
    result_emit(check->call, &row);
    check->found_fault = true;
}

static const char *
row_fault(const Verification *check, const char *row, bool all_visible)
{
    TransactionId next_xid = ReadNextTransactionId();
    TupleDesc descriptor = RelationGetDescr(check->relation);
    VersionWalk walk;

    version_walk_begin(&walk, row, true);
    if (all_visible && (walk.version.flags & ROW_DELETED))
        return "deleted row on an all-visible page";
    if (all_visible && row_is_marked(row))
        return "marked row on an all-visible page";

    /* Every version that a snapshot could ask for must be there to rebuild. */
    for (;;)
    {
        bool recent = walk.version.lsn >= horizon_lsn() && !(walk.version.flags & ROW_INDIRECT);

        /* A loser's row may have a column that its rollback took from the table. */
        if (version_fate(walk.version) != FATE_ABORTED && !values_fit(descriptor, walk.body))
            return "columns do not fill the row";
        if (!recent)
            return NULL;
        if (!TransactionIdIsNormal(walk.version.xid) ||
            !TransactionIdPrecedes(walk.version.xid, next_xid))
            return psprintf("row has xid %u, which is not in use yet", walk.version.xid);
        if (all_visible && (walk.version.flags & ROW_FIRST) &&
            version_fate(walk.version) != FATE_COMMITTED)
            return "uncommitted insert on an all-visible page";
        if (version_walk_back(&walk) != WALK_STEPPED)
            return NULL;
        if (walk.record.block != check->block || walk.record.slot != check->slot)
            return psprintf("row leads to the record of another row, at %X/%X",
                            LSN_FORMAT_ARGS(walk.record.lsn));
    }
}

static void
check_contents(Verification *check, const char *page, bool in_map)
{
    const char *fault = page_fault(page, check->block);

    if (fault == NULL)
        fault = space_check(page, &check->slot);
    if (fault)
    {
        report(check, fault);
        return;
    }
    if (in_map && !page_is_all_visible(page))
        report(check, "visibility map bit is set, but the page is not all-visible");
    for (check->slot = 1; check->slot <= page_slot_count(page); check->slot++)
    {
        const char *row = page_row(page, check->slot);

        fault = row ? row_fault(check, row, page_is_all_visible(page)) : NULL;
        if (page_is_all_visible(page) && slot_is_dead(page_slot(page, check->slot)))
            fault = "dead slot on an all-visible page";
        if (fault)
            report(check, fault);
    }
}

static void
check_block(Verification *check)
{
    TablePage page = {0};
    Buffer map = InvalidBuffer;

    check->slot = 0;
    page_pin(&page, check->relation, check->block, check->strategy);
    LockBuffer(page.buffer, BUFFER_LOCK_SHARE);

    /* Replay changes the map a moment before the page. */
    check_contents(check, page.data,
                   VM_ALL_VISIBLE(check->relation, check->block, &map) && !RecoveryInProgress());
    page_release(&page);
    if (BufferIsValid(map))
        ReleaseBuffer(map);
}

static void
report_for_index(ItemPointerData tid, const char *fault, void *argument)
{
    Verification check = *(Verification *) argument;

    check.block = tid_block(&tid);
    check.slot = tid_slot(&tid);
    report(&check, fault);
}

static void
check_index(Verification *check)
{
    check->block = InvalidBlockNumber;
    check->slot = 0;
    verify_index(check->relation, check->index, report_for_index, check);
}

/* Damage that the server or the log reader finds is an error; here it becomes a row. */
static void
check_catching(Verification *check, void (*task)(Verification *))
{
    MemoryContext context = CurrentMemoryContext;
    ResourceOwner owner = CurrentResourceOwner;

    BeginInternalSubTransaction(NULL);
    MemoryContextSwitchTo(context);
    PG_TRY();
    {
        task(check);
        ReleaseCurrentSubTransaction();
    }
    PG_CATCH();
    {
        ErrorData *error;

        MemoryContextSwitchTo(context);
        error = CopyErrorData();
        FlushErrorState();
        RollbackAndReleaseCurrentSubTransaction();
        MemoryContextSwitchTo(context);
        CurrentResourceOwner = owner;
        if (error->sqlerrcode != ERRCODE_DATA_CORRUPTED &&
            error->sqlerrcode != ERRCODE_INDEX_CORRUPTED &&
            error->sqlerrcode != ERRCODE_UNDEFINED_FILE)
            ReThrowError(error);
        report(check, error->message);
    }
    PG_END_TRY();
    MemoryContextSwitchTo(context);
    CurrentResourceOwner = owner;
}

PG_FUNCTION_INFO_V1(walrec_verify);

Datum
walrec_verify(PG_FUNCTION_ARGS)
{
    Verification check = {fcinfo, open_walrec_table(PG_GETARG_OID(0)),
                          GetAccessStrategy(BAS_BULKREAD)};
    BlockNumber blocks = RelationGetNumberOfBlocks(check.relation);
    MemoryContext block_memory =
        AllocSetContextCreate(CurrentMemoryContext, "walrec verify", ALLOCSET_DEFAULT_SIZES);
    List *indexes = RelationGetIndexList(check.relation);
    MemoryContext outer;

    InitMaterializedSRF(fcinfo, 0);
    outer = MemoryContextSwitchTo(block_memory);
    for (check.block = 0; check.block < blocks; check.block++)
    {
        CHECK_FOR_INTERRUPTS();
        check_catching(&check, check_block);
        MemoryContextReset(block_memory);
    }

    /* An index can only be compared with a table that is sound itself. */
    if (check.found_fault)
        indexes = NIL;
    for (int i = 0; i < list_length(indexes); i++)
    {
        check.index = list_nth_oid(indexes, i);
        check_catching(&check, check_index);
        MemoryContextReset(block_memory);
    }
    MemoryContextSwitchTo(outer);
    relation_close(check.relation, AccessShareLock);
    return (Datum) 0;
}
