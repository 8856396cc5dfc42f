#include "memory_engine.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "storage/procarray.h"

#include "log/append.h"
#include "log/read.h"
#include "page/checksum.h"
#include "page/cover.h"
#include "page/dirty.h"
#include "recovery/redo.h"
#include "recovery/redo_page.h"
#include "recovery/report.h"
#include "recovery/torn.h"
#include "row/visibility.h"
#include "test_point.h"
#include "txn/current.h"
#include "txn/open_writers.h"
#include "txn/points.h"

MemoryEngine engine;

static HorizonLsns lsns;
static RestartReport report;
static char *page_in_redo;

HorizonLsns *horizon_lsns = &lsns;
RestartReport *restart_report = &report;
bool setting_test_points;

void
engine_reset(Lsn first_lsn, BlockNumber block)
{
    checksum_init();
    memset(&engine, 0, offsetof(MemoryEngine, records));
    engine.relation.rd_rel = &engine.catalog_row;
    engine.page = (TablePage){.data = unit_alloc(BLCKSZ), .file = {1663, 5, 16384}, .block = block};
    engine.page.buffer = 1;
    engine.end_lsn = first_lsn;
    cover_area.attach(unit_alloc(cover_area.size()));
    engine_write_page();
    engine_move_redo_pointer();
    pg_atomic_init_u64(&lsns.horizon, first_lsn);
    pg_atomic_init_u64(&lsns.settled, first_lsn);
}

void
engine_settle(void)
{
    Lsn settled = engine.end_lsn;

    for (const Txn *txn = engine.transactions; txn < engine.transactions + MAX_TRANSACTIONS; txn++)
        if (txn->state != TXN_FREE && txn->chain.first_lsn != NO_LSN)
            settled = Min(settled, txn->chain.first_lsn);
    pg_atomic_write_u64(&lsns.settled, settled);
}

const char *
engine_page_version(int records)
{
    return records < engine.record_count ? engine.page_before[records] : engine.page.data;
}

void
engine_replay(char *page, int first, int end)
{
    page_in_redo = page;
    for (int i = first; i < end; i++)
        redo_record(&engine.records[i], NULL, InvalidXLogRecPtr);
}

void
engine_redo(char *page, int first, int stop, int end)
{
    torn_begin_stretch(end < engine.record_count ? engine.records[end].lsn : engine.end_lsn);
    engine_replay(page, first, stop);
    torn_end_stretch();
}

void
engine_write_page(void)
{
    engine.rec_lsn = NO_LSN;
    engine.written[engine.record_count] = true;
}

void
engine_move_redo_pointer(void)
{
    engine.redo_pointer++;
    engine.redo_starts[engine.record_count] = true;
}

/* The log. */

XLogRecPtr
GetRedoRecPtr(void)
{
    return engine.redo_pointer;
}

void
GetFullPageWriteInfo(XLogRecPtr *RedoRecPtr_p, bool *doPageWrites_p)
{
    *RedoRecPtr_p = engine.redo_pointer;
    *doPageWrites_p = true;
}

void
append_begin(LogAppend *append, int max_size)
{
    CHECK(engine.record_count < MAX_RECORDS && max_size <= RECORD_MAX_SIZE);
    engine.page_before[engine.record_count] = unit_copy((Bytes){engine.page.data, BLCKSZ}).data;
    append->lsn = engine.end_lsn;
}

XLogRecPtr
append_finish(LogAppend *append, const LogRecord *record, char *encoded, const CarriedPages *pages)
{
    int index = engine.record_count++;

    record_seal(encoded, append->lsn);
    engine.encoded[index] = unit_copy((Bytes){encoded, record->size});
    CHECK(record_decode(engine.encoded[index], append->lsn, &engine.records[index]));
    engine.end_lsn += record->size;
    return engine.redo_pointer + 1;
}

XLogRecPtr
append_record(LogRecord *record, LogChain *chain)
{
    RecordBuffer encoded;
    LogAppend append;

    CHECK(chain == NULL);
    append_begin(&append, record_encode(record, encoded.bytes));
    record->lsn = append.lsn;
    return append_finish(&append, record, encoded.bytes, NULL);
}

void
log_read(Lsn lsn, LogRecord *record, RecordBuffer *buffer)
{
    int index = engine.record_count - 1;

    while (index >= 0 && engine.records[index].lsn != lsn)
        index--;
    CHECK(index >= 0);
    *record = engine.records[index];
}

bool
log_read_retained(Lsn lsn, LogRecord *record, RecordBuffer *buffer)
{
    log_read(lsn, record, buffer);
    return true;
}

const LogRecord *
log_read_often(Lsn lsn)
{
    static RecordBuffer buffer;
    static LogRecord record;

    log_read(lsn, &record, &buffer);
    return &record;
}

void
log_report_damage(Lsn lsn, const char *what)
{
    if (engine.on_damage)
        longjmp(*engine.on_damage, 1);
    unit_fail(what, __FILE__, __LINE__);
}

/* Transactions. */

void
current_begin_change(Change *change, const TablePage *page, RecordType type, CommandId command)
{
    change_begin(change, page, type);
    change->chain = &engine.current->chain;
    change->record.xid = engine.current->xid;
    change->record.top_xid = engine.current->xid;
    change->record.cid = command;
}

Lsn
current_commit_change(Change *change)
{
    return change_commit(change);
}

bool
TransactionIdIsInProgress(TransactionId xid)
{
    for (int i = 0; i < MAX_TRANSACTIONS; i++)
        if (engine.transactions[i].state != TXN_FREE && engine.transactions[i].xid == xid)
            return true;
    return false;
}

bool
TransactionIdIsCurrentTransactionId(TransactionId xid)
{
    return xid == engine.current->xid;
}

/* A transaction that rolls back counts as running until it has no row left. */
bool
TransactionIdDidCommit(TransactionId transactionId)
{
    return true;
}

bool
open_writers_exclude(RowVersion version)
{
    return false;
}

bool
visibility_is_dead(const char *row, GlobalVisState *horizon)
{
    return (row_header(row).flags & ROW_DELETED) && row_version(row).lsn < settled_lsn();
}

bool
horizon_is_ancient(RowVersion version)
{
    return version.lsn == NO_LSN;
}

void
horizon_raise_cutoff(TransactionId *cutoff, RowVersion version)
{
    *cutoff = Max(*cutoff, version.xid);
}

/* The page. */

bool
redo_page_open(TablePage *page, const LogRecord *record)
{
    *page = (TablePage){.data = page_in_redo, .file = record->file, .block = record->block};
    return true;
}

bool
redo_page_is_whole(const TablePage *page)
{
    return page_is_whole(page->data, page->block);
}

void
page_check(const TablePage *page)
{
    CHECK(page_is_whole(page->data, page->block));
}

Lsn
dirty_page_rec_lsn(const TablePage *page)
{
    return engine.rec_lsn;
}

bool
dirty_page_mark(const TablePage *page)
{
    return engine.rec_lsn == NO_LSN;
}

void
dirty_page_enter(const TablePage *page, Lsn rec_lsn)
{
    engine.rec_lsn = rec_lsn;
}

Lsn
dirty_table_rec_lsn(DirtyTable *table, RelFileLocator file, BlockNumber block)
{
    return NO_LSN;
}

/* These have nothing to do. */

void
page_lock(const TablePage *page, int mode)
{
}

void
page_unpin(TablePage *page)
{
}

void
redo_page_close(TablePage *page, bool changed, XLogRecPtr position)
{
}

void
report_trace(TraceEntry entry)
{
}

void
test_point_reached(TestPoint point)
{
}

void
points_note_record(const LogRecord *record)
{
}

bool
points_are_wanted(void)
{
    return false;
}
