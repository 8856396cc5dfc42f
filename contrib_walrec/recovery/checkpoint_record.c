#include "recovery/checkpoint_record.h"

#include "log/append.h"
#include "log/read.h"

#define ENTRIES_PER_CHUNK 300
#define MAX_ENTRY_SIZE 48

/* Restart does not read the active list, so a longer one is cut short. */
#define MAX_LISTED_XIDS 1000

const char *const checkpoint_mode_names[CHECKPOINT_MODE_COUNT] = {
    "fuzzy", "nonquiescent", "cache_consistent", "commit_consistent"};

void
checkpoint_record_begin(CheckpointMode mode, CheckpointTables *tables)
{
    char data[1 + MAX_LISTED_XIDS * 5];
    char *out = put_varint(data, mode);
    LogRecord record = {.type = RECORD_BEGIN_CHECKPOINT, .data = {data, sizeof(data)}};
    RecordBuffer encoded;
    LogAppend append;

    *tables = (CheckpointTables){.transactions = palloc(sizeof(TxnSummary) * txn_table_capacity())};
    append_begin(&append, record_size_bound(&record));
    tables->begin_lsn = append.lsn;
    tables->transaction_count = txn_table_summarize(tables->transactions);
    for (int i = 0; i < Min(tables->transaction_count, MAX_LISTED_XIDS); i++)
        out = put_varint(out, tables->transactions[i].xid);
    record.data.size = (int) (out - data);
    record_encode(&record, encoded.bytes);
    append_finish(&append, &record, encoded.bytes, NULL);
}

CheckpointMode
checkpoint_record_read_begin(const LogRecord *record, ByteReader *xids)
{
    uint64 mode;

    *xids = byte_reader(record->data);
    mode = take_varint(xids);
    if (xids->failed || mode >= CHECKPOINT_MODE_COUNT)
        log_report_damage(record->lsn, "The checkpoint has an unknown mode.");
    return mode;
}

static char *
put_transaction(char *out, const TxnSummary *txn)
{
    out = put_varint(put_varint(out, txn->xid), txn->chain.aborting);
    out = put_varint(put_varint(out, txn->chain.first_lsn), txn->chain.last_lsn);
    return put_varint(out, txn->chain.undo_next_lsn);
}

static void
take_transaction(ByteReader *in, TxnSummary *txn)
{
    txn->xid = take_varint(in);
    txn->chain.aborting = take_varint(in) != 0;
    txn->chain.first_lsn = take_varint(in);
    txn->chain.last_lsn = take_varint(in);
    txn->chain.undo_next_lsn = take_varint(in);
}

static char *
put_page(char *out, const DirtyPage *page)
{
    out = put_varint(put_varint(out, page->file.spcOid), page->file.dbOid);
    out = put_varint(put_varint(out, page->file.relNumber), page->block);
    return put_varint(out, page->rec_lsn);
}

static void
take_page(ByteReader *in, DirtyPage *page)
{
    page->file.spcOid = take_varint(in);
    page->file.dbOid = take_varint(in);
    page->file.relNumber = take_varint(in);
    page->block = take_varint(in);
    page->rec_lsn = take_varint(in);
}

Lsn
checkpoint_record_end(const CheckpointTables *tables)
{
    CheckpointTables rest = *tables;
    Lsn previous = NO_LSN;

    do
    {
        char data[(ENTRIES_PER_CHUNK + 1) * MAX_ENTRY_SIZE];
        int transactions = Min(rest.transaction_count, ENTRIES_PER_CHUNK);
        int pages = Min(rest.page_count, ENTRIES_PER_CHUNK - transactions);
        char *out = put_varint(put_varint(data, tables->begin_lsn), previous);
        LogRecord record = {.type = RECORD_END_CHECKPOINT};

        out = put_varint(put_varint(out, transactions), pages);
        for (int i = 0; i < transactions; i++)
            out = put_transaction(out, rest.transactions++);
        for (int i = 0; i < pages; i++)
            out = put_page(out, rest.pages++);
        rest.transaction_count -= transactions;
        rest.page_count -= pages;

        record.data = (Bytes){data, (int) (out - data)};
        append_record(&record, NULL);
        previous = record.lsn;
    } while (rest.transaction_count + rest.page_count > 0);
    return previous;
}

Lsn
checkpoint_record_read_chunk(const LogRecord *record, CheckpointTables *tables)
{
    ByteReader in = byte_reader(record->data);
    Lsn begin_lsn = take_varint(&in);
    Lsn previous = take_varint(&in);
    uint64 transactions = take_varint(&in);
    uint64 pages = take_varint(&in);

    if (record->type != RECORD_END_CHECKPOINT || previous >= record->lsn ||
        transactions > ENTRIES_PER_CHUNK || pages > ENTRIES_PER_CHUNK)
        log_report_damage(record->lsn, "A checkpoint's tables should be here.");
    *tables =
        (CheckpointTables){begin_lsn, palloc(sizeof(TxnSummary) * transactions), (int) transactions,
                           palloc(sizeof(DirtyPage) * pages), (int) pages};
    for (int i = 0; i < tables->transaction_count; i++)
        take_transaction(&in, &tables->transactions[i]);
    for (int i = 0; i < tables->page_count; i++)
        take_page(&in, &tables->pages[i]);
    if (in.failed)
        log_report_damage(record->lsn, "The checkpoint's tables end early.");
    return previous;
}
