#include "inspect/describe.h"

#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "inspect/result.h"
#include "recovery/checkpoint_record.h"
#include "txn/lockers.h"
#include "txn/note.h"

static const char *
table_name(RelFileLocator file)
{
    Oid relation = relation_of_file(file);
    const char *name = OidIsValid(relation) ? get_rel_name(relation) : NULL;

    return name ? quote_identifier(name) : psprintf("file %u/%u", file.dbOid, file.relNumber);
}

static const char *
place_name(const LogRecord *record)
{
    const char *table = table_name(record->file);

    if (record->slot != 0)
        return psprintf("row (%u,%u) of %s", record->block, record->slot, table);
    if (record->operation == OPERATION_INSERT && record->type != RECORD_CLR)
        return psprintf("%d rows in block %u of %s", record->data.size / (int) sizeof(OffsetNumber),
                        record->block, table);
    return psprintf("block %u of %s", record->block, table);
}

static void
describe_row_change(StringInfo text, const LogRecord *record)
{
    static const char *const verbs[OPERATION_LIMIT] = {"changes", "inserts", "updates",
                                                       "deletes", "moves",   "moves"};

    appendStringInfo(text, "%s %s", verbs[record->operation], place_name(record));
    if (ItemPointerIsValid(&record->moved_to))
        appendStringInfo(text, " to (%u,%u)", ItemPointerGetBlockNumber(&record->moved_to),
                         record->moved_to.ip_posid);
    if (record->operation == OPERATION_MOVE_PARTITION)
        appendStringInfoString(text, " to another partition");
    if (record->speculative_token != 0)
        appendStringInfoString(text, " speculatively");
    if (record->type == RECORD_LOAD)
        appendStringInfoString(text, ", redo only");
}

static void
describe_lock(StringInfo text, const LogRecord *record)
{
    static const char *const modes[] = {"KEY SHARE", "SHARE", "NO KEY UPDATE", "UPDATE"};
    int count = record->lockers.size / LOCKER_SIZE;

    appendStringInfo(text, "locks %s", place_name(record));
    if (count > 0)
        appendStringInfo(text, " FOR %s", modes[locker_at(record->lockers.data, count - 1).mode]);
    if (count > 1)
        appendStringInfo(text, ", beside %d other locks", count - 1);
}

static void
describe_checkpoint_begin(StringInfo text, const LogRecord *record)
{
    ByteReader xids;
    CheckpointMode mode = checkpoint_record_read_begin(record, &xids);

    appendStringInfo(text, "begins a %s checkpoint; active:%s", checkpoint_mode_names[mode],
                     bytes_remain(&xids) ? "" : " none");
    while (bytes_remain(&xids))
        appendStringInfo(text, " %u", (TransactionId) take_varint(&xids));
}

static void
describe_checkpoint_end(StringInfo text, const LogRecord *record)
{
    CheckpointTables tables;
    bool continues = checkpoint_record_read_chunk(record, &tables) != NO_LSN;

    appendStringInfo(text,
                     "ends the checkpoint of %X/%X with %d%s transactions and %d%s dirty pages",
                     LSN_FORMAT_ARGS(tables.begin_lsn), tables.transaction_count,
                     continues ? " more" : "", tables.page_count, continues ? " more" : "");
}

void
describe_record(StringInfo text, const LogRecord *record)
{
    switch (record->type)
    {
        case RECORD_UPDATE:
        case RECORD_LOAD:
            describe_row_change(text, record);
            break;
        case RECORD_CLR:
            appendStringInfo(text, "undoes the %s at %X/%X of %s%s",
                             record->operation ? record_operation_name(record->operation)
                                               : "change",
                             LSN_FORMAT_ARGS(record->undoes_lsn), place_name(record),
                             TransactionIdIsValid(record->top_xid) ? "" : ", ahead of its turn");
            break;
        case RECORD_COMMIT:
            appendStringInfo(text, "transaction %u has committed", record->xid);
            break;
        case RECORD_ABORT:
            appendStringInfo(text, "transaction %u begins to roll back", record->xid);
            break;
        case RECORD_END:
            appendStringInfo(text, "transaction %u is over", record->xid);
            break;
        case RECORD_PREPARE:
            appendStringInfo(text, "transaction %u is being prepared", record->xid);
            break;
        case RECORD_BEGIN_CHECKPOINT:
            describe_checkpoint_begin(text, record);
            break;
        case RECORD_END_CHECKPOINT:
            describe_checkpoint_end(text, record);
            break;
        case RECORD_LOCK:
            describe_lock(text, record);
            break;
        case RECORD_CONFIRM:
            appendStringInfo(text, "confirms the insert of %s", place_name(record));
            break;
        case RECORD_FORMAT:
            appendStringInfo(text, "formats %s", place_name(record));
            break;
        case RECORD_PURGE:
            appendStringInfo(text, "frees %s%s", record->slot ? "" : "dead rows in ",
                             place_name(record));
            break;
        case RECORD_COMPACT:
            appendStringInfo(text, "compacts %s", place_name(record));
            break;
        case RECORD_IMAGE:
            appendStringInfo(text, "copies all of %s", place_name(record));
            break;
        case RECORD_ALL_VISIBLE:
            appendStringInfo(text, "marks %s all-visible", place_name(record));
            break;
        case RECORD_TRUNCATE:
            appendStringInfo(text, "cuts %s to %u blocks", table_name(record->file), record->block);
            break;
        case RECORD_POINT:
            appendStringInfoString(text, "marks a point in history");
            break;
        case RECORD_VALUE:
            appendStringInfoString(text, "keeps part of a toasted value for history");
            break;
        case RECORD_UNMARK:
            appendStringInfo(text, "clears the marks of rows in %s", place_name(record));
            break;
        case RECORD_NOTE:
            appendStringInfo(text, "notes for history %s",
                             note_kind_words(note_decode(record).kind));
            break;
        case RECORD_TYPE_LIMIT:
            break;
    }
}
