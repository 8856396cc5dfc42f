/* walrec_page() and walrec_row_history(). */
#include "inspect/result.h"

#include "access/relation.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "inspect/values.h"
#include "log/read.h"
#include "page/buffer.h"
#include "page/space.h"
#include "row/tid.h"
#include "txn/version.h"

typedef struct PastVersion
{
    RowVersion version;
    Fate fate;
    RowOperation operation;
    Bytes body;
} PastVersion;

static void
append_slot(StringInfo json, const char *page, int number)
{
    Slot slot = page_slot(page, number);
    const char *row = page_row(page, number);
    RowVersion header;

    appendStringInfo(json, "%s{\"slot\":%d,", number > 1 ? "," : "", number);
    if (row == NULL)
    {
        appendStringInfo(json, "\"state\":\"%s\"}", slot_is_dead(slot) ? "dead" : "unused");
        return;
    }
    header = row_header(row);
    appendStringInfo(
        json,
        "\"state\":\"%s\",\"offset\":%u,\"size\":%d,\"capacity\":%u,\"xid\":%u,\"lsn\":\"%X/%X\"%s}",
        header.flags & ROW_DELETED ? "deleted" : "row", slot.offset, row_size(row), slot.capacity,
        header.xid, LSN_FORMAT_ARGS(header.lsn), row_is_marked(row) ? ",\"marked\":true" : "");
}

PG_FUNCTION_INFO_V1(walrec_page);

Datum
walrec_page(PG_FUNCTION_ARGS)
{
    Relation relation = open_walrec_table(PG_GETARG_OID(0));
    TablePage page = {0};
    PGAlignedBlock copy;
    StringInfoData slots;
    ResultRow row = {0};

    InitMaterializedSRF(fcinfo, 0);
    require_block(relation, PG_GETARG_INT64(1));
    page_pin(&page, relation, (BlockNumber) PG_GETARG_INT64(1), NULL);
    page_lock(&page, BUFFER_LOCK_SHARE);
    memcpy(copy.data, page.data, BLCKSZ);
    page_release(&page);
    relation_close(relation, AccessShareLock);

    initStringInfo(&slots);
    for (int number = 1; number <= page_slot_count(copy.data); number++)
        append_slot(&slots, copy.data, number);
    result_add_lsn(&row, page_lsn(copy.data));
    result_add(&row, Int32GetDatum(page_slot_count(copy.data)), true);
    result_add(&row, Int32GetDatum(space_for_new_row(copy.data, settled_lsn())), true);
    result_add(&row, BoolGetDatum(page_is_all_visible(copy.data)), true);
    result_add(&row, Int32GetDatum((uint8) copy.data[PAGE_VERSION_OFFSET]),
               !page_is_new(copy.data));
    result_add_lsn(&row, PageGetLSN(copy.data));
    result_add_json(&row, psprintf("[%s]", slots.data));
    result_emit(fcinfo, &row);
    return (Datum) 0;
}

static bool
is_readable(RowVersion version)
{
    RecordBuffer buffer;
    LogRecord record;

    return log_read_retained(version.lsn, &record, &buffer) && values_are_readable(&record);
}

/* Newest first. */
static List *
collect_versions(const char *row)
{
    List *versions = NIL;
    VersionWalk walk;
    WalkStep step;

    version_walk_begin(&walk, row, true);
    do
    {
        PastVersion *past = palloc(sizeof(PastVersion));

        walk.version = version_resolve(walk.version, NO_LSN);
        *past = (PastVersion){walk.version, version_fate(walk.version), OPERATION_UPDATE};
        if (walk.version.flags & ROW_DELETED)
            past->operation = OPERATION_DELETE;
        else if (past->fate == FATE_COMMITTED || is_readable(walk.version))
            past->body = bytes_copy(walk.body);
        step = version_walk_back(&walk);
        if (step != WALK_DISCARDED)
            past->operation = step == WALK_AT_FIRST ? OPERATION_INSERT : walk.record.operation;
        versions = lappend(versions, past);
    } while (step == WALK_STEPPED);
    return versions;
}

static List *
versions_at(Relation relation, const ItemPointerData *tid)
{
    TablePage page = {0};
    List *versions = NIL;
    const char *row;

    require_block(relation, tid_block(tid));
    page_pin(&page, relation, tid_block(tid), NULL);
    page_lock(&page, BUFFER_LOCK_SHARE);
    if (tid_slot(tid) < 1 || tid_slot(tid) > page_slot_count(page.data))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("slot %d is out of range for block %u of table \"%s\", which has %d slots",
                       tid_slot(tid), page.block, RelationGetRelationName(relation),
                       page_slot_count(page.data)));
    row = page_row(page.data, tid_slot(tid));
    if (row)
        versions = collect_versions(row);
    page_release(&page);
    return versions;
}

PG_FUNCTION_INFO_V1(walrec_row_history);

Datum
walrec_row_history(PG_FUNCTION_ARGS)
{
    static const char *const states[] = {[FATE_COMMITTED] = "committed",
                                         [FATE_OWN] = "in progress",
                                         [FATE_RUNNING] = "in progress",
                                         [FATE_ABORTED] = "aborted"};
    Relation relation = open_walrec_table(PG_GETARG_OID(0));
    MemoryContext row_memory =
        AllocSetContextCreate(CurrentMemoryContext, "walrec history row", ALLOCSET_DEFAULT_SIZES);
    List *versions;
    ListCell *cell;

    if (!values_are_permitted(RelationGetRelid(relation)))
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("row-level security forbids reading the history of table \"%s\"",
                       RelationGetRelationName(relation)));
    InitMaterializedSRF(fcinfo, 0);
    versions = versions_at(relation, (ItemPointer) PG_GETARG_POINTER(1));
    foreach (cell, versions)
    {
        const PastVersion *past = lfirst(cell);
        bool lasting = past->fate == FATE_COMMITTED || past->fate == FATE_OWN;
        MemoryContext outer = MemoryContextSwitchTo(row_memory);
        ResultRow row = {0};

        CHECK_FOR_INTERRUPTS();
        result_add_lsn(&row, past->version.lsn);
        result_add_xid(&row, past->version.xid);
        result_add_text(&row, states[past->fate]);
        result_add_text(&row, record_operation_name(past->operation));
        result_add_json(&row, values_to_json(values_of_body(relation, past->body, lasting)));
        result_emit(fcinfo, &row);
        MemoryContextSwitchTo(outer);
        MemoryContextReset(row_memory);
    }
    relation_close(relation, AccessShareLock);
    return (Datum) 0;
}
