#include "table/logical.h"

#include "access/heaptoast.h"
#include "access/xlog.h"
#include "catalog/catalog.h"
#include "replication/origin.h"
#include "replication/snapbuild.h"

#include "index/columns.h"
#include "log/carrier.h"

/* Stored in WAL. */
typedef enum LogicalAction
{
    LOGICAL_INSERT,
    LOGICAL_UPDATE,
    LOGICAL_DELETE,
    LOGICAL_SPECULATIVE_INSERT,
    LOGICAL_SPECULATION_CONFIRMED,
    LOGICAL_SPECULATION_FAILED
} LogicalAction;

/* The two tuples follow, each from the infomask on; a size of zero means that there is none. */
typedef struct LogicalHeader
{
    RelFileLocator file;
    uint32 old_size;
    uint16 new_size;
    uint8 action;
    uint8 ends_batch;
} LogicalHeader;

#define TUPLE_SKIPPED ((uint32) offsetof(HeapTupleHeaderData, t_infomask2))

static void
append_tuple(StringInfo payload, HeapTuple tuple)
{
    if (tuple)
        appendBinaryStringInfo(payload, (char *) tuple->t_data + TUPLE_SKIPPED,
                               (int) (tuple->t_len - TUPLE_SKIPPED));
}

static void
log_change(Relation relation, LogicalAction action, HeapTuple old, HeapTuple new, bool ends_batch)
{
    LogicalHeader header = {relation->rd_locator, old ? old->t_len - TUPLE_SKIPPED : 0,
                            new ? new->t_len - TUPLE_SKIPPED : 0, action, ends_batch};
    StringInfoData payload;

    initStringInfo(&payload);
    appendBinaryStringInfo(&payload, (char *) &header, sizeof(header));
    append_tuple(&payload, old);
    append_tuple(&payload, new);
    carrier_write_logical((Bytes){payload.data, payload.len});
    pfree(payload.data);
}

/* The old row with every column but the identity's set to null; NULL if it has no identity. */
static HeapTuple
identity_columns(Relation relation, HeapTuple old)
{
    const IndexedColumns *columns = columns_of(relation);
    TupleDesc descriptor = RelationGetDescr(relation);
    Datum values[MaxHeapAttributeNumber];
    bool nulls[MaxHeapAttributeNumber];
    bool found = false;

    memset(nulls, true, descriptor->natts);
    for (int i = 0; i < columns->count; i++)
    {
        int number = columns->columns[i].number;

        if (columns->columns[i].roles & COLUMN_IDENTITY)
        {
            values[number - 1] = heap_getattr(old, number, descriptor, &nulls[number - 1]);
            found = true;
        }
    }
    return found ? heap_form_tuple(descriptor, values, nulls) : NULL;
}

static void
log_with_identity(Relation relation, LogicalAction action, HeapTuple old, HeapTuple new,
                  bool identity_wanted)
{
    char identity = relation->rd_rel->relreplident;
    HeapTuple key = NULL;
    HeapTuple flat;

    if (identity == REPLICA_IDENTITY_FULL)
        key = old;
    else if (identity != REPLICA_IDENTITY_NOTHING && identity_wanted)
        key = identity_columns(relation, old);

    /* The stream will not have the old row's TOAST chunks. */
    flat = key && HeapTupleHasExternal(key) ? toast_flatten_tuple(key, RelationGetDescr(relation))
                                            : key;
    log_change(relation, action, flat, new, true);
    if (flat != key)
        heap_freetuple(flat);
    if (key && key != old)
        heap_freetuple(key);
}

void
logical_insert(Relation relation, HeapTuple new, bool speculative, bool ends_batch)
{
    if (RelationIsLogicallyLogged(relation))
        log_change(relation, speculative ? LOGICAL_SPECULATIVE_INSERT : LOGICAL_INSERT, NULL, new,
                   ends_batch);
}

void
logical_speculation_ended(Relation relation, bool confirmed)
{
    if (RelationIsLogicallyLogged(relation))
        log_change(relation, confirmed ? LOGICAL_SPECULATION_CONFIRMED : LOGICAL_SPECULATION_FAILED,
                   NULL, NULL, true);
}

void
logical_update(Relation relation, HeapTuple old, HeapTuple new, bool identity_changed)
{
    if (RelationIsLogicallyLogged(relation))
        log_with_identity(relation, LOGICAL_UPDATE, old, new, identity_changed);
}

void
logical_delete(Relation relation, HeapTuple old)
{
    if (RelationIsLogicallyLogged(relation))
        log_with_identity(relation, LOGICAL_DELETE, old, NULL, true);
}

static HeapTuple
take_tuple(ByteReader *in, uint32 size, ReorderBuffer *reorder)
{
    uint32 length = TUPLE_SKIPPED + size;
    HeapTuple tuple;

    if (size == 0)
        return NULL;
    tuple = ReorderBufferAllocTupleBuf(reorder, length - SizeofHeapTupleHeader);
    tuple->t_len = length;
    tuple->t_tableOid = InvalidOid;
    ItemPointerSetInvalid(&tuple->t_self);
    memset(tuple->t_data, 0, TUPLE_SKIPPED);
    take_fixed(in, (char *) tuple->t_data + TUPLE_SKIPPED, size);
    return tuple;
}

void
logical_decode(LogicalDecodingContext *context, XLogRecordBuffer *buffer)
{
    static const int actions[] = {
        [LOGICAL_INSERT] = REORDER_BUFFER_CHANGE_INSERT,
        [LOGICAL_UPDATE] = REORDER_BUFFER_CHANGE_UPDATE,
        [LOGICAL_DELETE] = REORDER_BUFFER_CHANGE_DELETE,
        [LOGICAL_SPECULATIVE_INSERT] = REORDER_BUFFER_CHANGE_INTERNAL_SPEC_INSERT,
        [LOGICAL_SPECULATION_CONFIRMED] = REORDER_BUFFER_CHANGE_INTERNAL_SPEC_CONFIRM,
        [LOGICAL_SPECULATION_FAILED] = REORDER_BUFFER_CHANGE_INTERNAL_SPEC_ABORT,
    };
    TransactionId xid = XLogRecGetXid(buffer->record);
    RepOriginId origin = XLogRecGetOrigin(buffer->record);
    ByteReader in = byte_reader(carrier_payload(buffer->record));
    ReorderBufferChange *change;
    LogicalHeader header;

    /* The others say nothing of their xid: CLRs come after its abort record. */
    if (carrier_kind(buffer->record) != CARRIER_LOGICAL)
        return;
    ReorderBufferProcessXid(context->reorder, xid, buffer->origptr);
    if (SnapBuildCurrentState(context->snapshot_builder) < SNAPBUILD_FULL_SNAPSHOT ||
        !SnapBuildProcessChange(context->snapshot_builder, xid, buffer->origptr) ||
        context->fast_forward)
        return;

    take_fixed(&in, &header, sizeof(header));
    if (in.failed || header.action >= lengthof(actions) ||
        in.end - in.next != (int64) header.old_size + header.new_size)
        ereport(
            ERROR, errcode(ERRCODE_DATA_CORRUPTED),
            errmsg("cannot decode the walrec change at %X/%X", LSN_FORMAT_ARGS(buffer->origptr)));
    if (header.file.dbOid != context->slot->data.database ||
        (context->callbacks.filter_by_origin_cb && filter_by_origin_cb_wrapper(context, origin)))
        return;

    change = ReorderBufferAllocChange(context->reorder);
    change->action = actions[header.action];
    change->origin_id = origin;
    change->data.tp.rlocator = header.file;
    change->data.tp.clear_toast_afterwards = header.ends_batch;
    change->data.tp.oldtuple = as_change_tuple(take_tuple(&in, header.old_size, context->reorder));
    change->data.tp.newtuple = as_change_tuple(take_tuple(&in, header.new_size, context->reorder));
    ReorderBufferQueueChange(context->reorder, xid, buffer->origptr, change, false);
}
