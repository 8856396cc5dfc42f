/* walrec_log() and walrec_log_outline(): the log, a record at a time. */
#include "inspect/result.h"

#include "access/relation.h"
#include "access/xlog.h"
#include "storage/lmgr.h"

#include "access_method.h"
#include "inspect/describe.h"
#include "inspect/rebuild.h"
#include "inspect/values.h"
#include "log/read.h"

typedef struct LogCursor
{
    Lsn next_lsn;
    Lsn stop_lsn;     /* no record at or after it is returned */
    bool from_oldest; /* so it may skip what is discarded under it */
    RowCache *rows;   /* NULL for an outline */
    RecordBuffer buffer;
} LogCursor;

static void
report_out_of_range(Lsn lsn)
{
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("LSN %X/%X is out of range: the retained walrec log runs from %X/%X to %X/%X",
                   LSN_FORMAT_ARGS(lsn), LSN_FORMAT_ARGS(log_oldest_lsn()),
                   LSN_FORMAT_ARGS(log_insert_lsn())));
}

static Lsn
lsn_argument(FunctionCallInfo fcinfo, int index, Lsn otherwise)
{
    Lsn lsn = PG_ARGISNULL(index) ? otherwise : (Lsn) PG_GETARG_INT64(index);

    if (!PG_ARGISNULL(index) && (lsn < log_oldest_lsn() || lsn > log_insert_lsn()))
        report_out_of_range(lsn);
    return lsn;
}

static void
require_record_start(Lsn lsn)
{
    Lsn start = lsn;

    shared_lock(LOCK_DISCARD, LW_SHARED);
    if (lsn > log_oldest_lsn())
        start = log_next_record_start(lsn);
    shared_unlock(LOCK_DISCARD);
    if (start != lsn)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("LSN %X/%X is inside a walrec log record", LSN_FORMAT_ARGS(lsn)),
                errhint("The next record starts at %X/%X.", LSN_FORMAT_ARGS(start)));
}

static LogCursor *
open_cursor(FunctionCallInfo fcinfo, bool with_values)
{
    LogCursor *cursor = palloc0(sizeof(LogCursor));
    Lsn last_lsn;

    if (!catch_up_log())
        return cursor;
    cursor->from_oldest = PG_ARGISNULL(0);
    cursor->next_lsn = lsn_argument(fcinfo, 0, log_oldest_lsn());
    last_lsn = lsn_argument(fcinfo, 1, log_insert_lsn());
    if (last_lsn < cursor->next_lsn)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("start_lsn is after end_lsn"));
    require_record_start(cursor->next_lsn);
    cursor->stop_lsn = Min(last_lsn + 1, log_insert_lsn());
    cursor->rows = with_values ? rebuild_create_cache() : NULL;
    return cursor;
}

static bool
read_next(LogCursor *cursor, LogRecord *record)
{
    while (cursor->next_lsn < cursor->stop_lsn)
    {
        if (log_read_retained(cursor->next_lsn, record, &cursor->buffer))
        {
            cursor->next_lsn += record->size;
            return true;
        }
        if (!cursor->from_oldest)
            report_out_of_range(cursor->next_lsn);
        cursor->next_lsn = log_oldest_lsn();
    }
    return false;
}

/* NULL unless the record's table is known, free to read now, and the user's to see. */
static Relation
open_table_of(const LogRecord *record)
{
    Oid id = relation_of_file(record->file);
    Relation relation;

    if (!OidIsValid(id) || !ConditionalLockRelationOid(id, AccessShareLock))
        return NULL;
    relation = try_relation_open(id, NoLock);
    if (relation && relation_is_walrec(relation) &&
        RelFileLocatorEquals(relation->rd_locator, record->file) &&
        !RELATION_IS_OTHER_TEMP(relation) &&
        (RelationIsPermanent(relation) || !RecoveryInProgress()) && values_are_permitted(id))
        return relation;
    if (relation)
        relation_close(relation, NoLock);
    UnlockRelationOid(id, AccessShareLock);
    return NULL;
}

static void
add_words_and_values(ResultRow *row, RowCache *rows, const LogRecord *record)
{
    Relation relation =
        record->slot != 0 && record->operation != OPERATION_NONE ? open_table_of(record) : NULL;
    RowValues *before = NULL;
    RowValues *after = NULL;
    StringInfoData words;

    initStringInfo(&words);
    describe_record(&words, record);
    if (relation && values_are_readable(record))
    {
        bool lasting = values_are_lasting(record->xid);
        RowChange change = rebuild_change(rows, relation, record);

        before = values_of_body(relation, change.before, lasting);
        after = values_of_body(relation, change.after, lasting);
        values_summarize(&words, before, after);
    }
    result_add_text(row, words.data);
    result_add_json(row, values_to_json(before));
    result_add_json(row, values_to_json(after));
    if (relation)
        relation_close(relation, AccessShareLock);
}

static Datum
next_log_row(FunctionCallInfo fcinfo, bool with_values)
{
    FuncCallContext *call;
    LogCursor *cursor;
    LogRecord record;
    ResultRow row = {0};

    if (SRF_IS_FIRSTCALL())
    {
        MemoryContext outer;
        TupleDesc descriptor;

        call = SRF_FIRSTCALL_INIT();
        outer = MemoryContextSwitchTo(call->multi_call_memory_ctx);
        get_call_result_type(fcinfo, NULL, &descriptor);
        call->tuple_desc = BlessTupleDesc(descriptor);
        call->user_fctx = open_cursor(fcinfo, with_values);
        MemoryContextSwitchTo(outer);
    }
    call = SRF_PERCALL_SETUP();
    cursor = call->user_fctx;
    if (!read_next(cursor, &record))
        SRF_RETURN_DONE(call);

    result_add_lsn(&row, record.lsn);
    result_add_lsn(&row, record.prev_lsn);
    result_add_xid(&row, record.xid);
    result_add_text(&row, record_type_name(record.type));
    result_add_page(&row, record.file, record.block);
    result_add(&row, Int32GetDatum(record.slot), record.slot != 0);
    result_add_lsn(&row, record.undo_next_lsn);
    result_add_lsn(&row, record.undoes_lsn);
    result_add_xid(&row, record.top_xid);
    result_add_text(&row, record_operation_name(record.operation));
    result_add(&row, Int32GetDatum(record.size), true);
    if (with_values)
        add_words_and_values(&row, cursor->rows, &record);
    if (row.count != call->tuple_desc->natts)
        elog(ERROR, "the walrec library does not match the installed extension");
    SRF_RETURN_NEXT(call,
                    HeapTupleGetDatum(heap_form_tuple(call->tuple_desc, row.values, row.nulls)));
}

PG_FUNCTION_INFO_V1(walrec_log);

Datum
walrec_log(PG_FUNCTION_ARGS)
{
    return next_log_row(fcinfo, true);
}

PG_FUNCTION_INFO_V1(walrec_log_outline);

Datum
walrec_log_outline(PG_FUNCTION_ARGS)
{
    return next_log_row(fcinfo, false);
}
