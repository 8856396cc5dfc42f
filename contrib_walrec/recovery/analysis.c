#include "recovery/analysis.h"

#include "common/hashfn.h"
#include "utils/timestamp.h"

#include "log/read.h"
#include "recovery/checkpoint_record.h"
#include "recovery/report.h"
#include "test_point.h"
#include "txn/points.h"

typedef struct PageId
{
    RelFileLocator file;
    BlockNumber block;
} PageId;

typedef struct DirtyEntry
{
    PageId page;
    Lsn rec_lsn;
    char status;
} DirtyEntry;

typedef struct TxnEntry
{
    TransactionId xid;
    char status;
    LogChain chain;
} TxnEntry;

#define SH_PREFIX dirty_table
#define SH_ELEMENT_TYPE DirtyEntry
#define SH_KEY_TYPE PageId
#define SH_KEY page
#define SH_HASH_KEY(table, key)                                                                    \
    murmurhash32((key).block + murmurhash32((key).file.relNumber ^ (key).file.dbOid << 16))
#define SH_EQUAL(table, a, b) ((a).block == (b).block && RelFileLocatorEquals((a).file, (b).file))
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

#define SH_PREFIX open_txns
#define SH_ELEMENT_TYPE TxnEntry
#define SH_KEY_TYPE TransactionId
#define SH_KEY xid
#define SH_HASH_KEY(table, key) murmurhash32(key)
#define SH_EQUAL(table, a, b) ((a) == (b))
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

typedef struct Analysis
{
    open_txns_hash *transactions;
    DirtyTable *dirty_pages;
} Analysis;

static LogChain *
chain_of(Analysis *analysis, TransactionId xid)
{
    bool found;
    TxnEntry *entry = open_txns_insert(analysis->transactions, xid, &found);

    if (!found)
        entry->chain = (LogChain){0};
    return &entry->chain;
}

static void
note_dirty_page(Analysis *analysis, RelFileLocator file, BlockNumber block, Lsn lsn)
{
    bool found;
    DirtyEntry *entry = dirty_table_insert(analysis->dirty_pages, (PageId){file, block}, &found);

    if (!found || lsn < entry->rec_lsn)
        entry->rec_lsn = lsn;
}

/* The tables describe the moment of BEGIN_CHECKPOINT, so they are where the scan starts from. */
static void
load_checkpoint(Analysis *analysis, Lsn chunk_lsn)
{
    while (chunk_lsn != NO_LSN)
    {
        RecordBuffer buffer;
        LogRecord record;
        CheckpointTables chunk;

        log_read(chunk_lsn, &record, &buffer);
        chunk_lsn = checkpoint_record_read_chunk(&record, &chunk);
        for (int i = 0; i < chunk.transaction_count; i++)
            *chain_of(analysis, chunk.transactions[i].xid) = chunk.transactions[i].chain;
        for (int i = 0; i < chunk.page_count; i++)
            note_dirty_page(analysis, chunk.pages[i].file, chunk.pages[i].block,
                            chunk.pages[i].rec_lsn);
        pfree(chunk.transactions);
        pfree(chunk.pages);
    }
}

static void
analyse_record(Analysis *analysis, const LogRecord *record)
{
    if (record->type == RECORD_END)
        open_txns_delete(analysis->transactions, record->top_xid);
    else if (TransactionIdIsValid(record->top_xid))
        log_chain_advance(chain_of(analysis, record->top_xid), record);

    if (record->after_image.size > 0)
        note_dirty_page(analysis, record->file, record->block, record->lsn);
}

static void
publish_transactions(open_txns_hash *transactions)
{
    open_txns_iterator iterator;
    TxnEntry *entry;

    if (transactions->members > txn_table_capacity())
        ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
                errmsg("the walrec log has %u open transactions, but there is room for %d",
                       transactions->members, txn_table_capacity()),
                errhint("Raise max_connections to its earlier value and restart the server."));

    shared_lock(LOCK_TRANSACTIONS, LW_EXCLUSIVE);
    open_txns_start_iterate(transactions, &iterator);
    while ((entry = open_txns_iterate(transactions, &iterator)) != NULL)
    {
        Txn *txn = txn_table_add(entry->xid, TXN_IN_DOUBT);

        txn->chain = entry->chain;
        txn->from_restart = true;
        report_trace((TraceEntry){.action = TRACE_TRANSACTION,
                                  .xid = txn->xid,
                                  .lsn = txn->chain.last_lsn,
                                  .first_lsn = txn->chain.first_lsn,
                                  .undo_next_lsn = txn->chain.undo_next_lsn});
    }
    shared_unlock(LOCK_TRANSACTIONS);
}

static void
trace_dirty_pages(DirtyTable *table)
{
    int count;
    DirtyPage *pages = dirty_table_list(table, &count);

    for (int i = 0; i < count; i++)
        report_trace((TraceEntry){.action = TRACE_DIRTY_PAGE,
                                  .file = pages[i].file,
                                  .block = pages[i].block,
                                  .rec_lsn = pages[i].rec_lsn});
    pfree(pages);
}

DirtyTable *
analysis_run(const Master *master, Lsn end_lsn)
{
    TimestampTz started_at = GetCurrentTimestamp();
    Analysis analysis = {open_txns_create(CurrentMemoryContext, 256, NULL),
                         dirty_table_create(CurrentMemoryContext, 1024, NULL)};
    Lsn start_lsn = Max(master->checkpoint_lsn, LOG_FIRST_LSN);
    RecordBuffer buffer;
    LogRecord record;
    int64 records = 0;

    test_point(POINT_ANALYSIS_BEFORE);
    load_checkpoint(&analysis, master->tables_lsn);
    for (Lsn lsn = start_lsn; lsn < end_lsn; lsn += record.size)
    {
        log_read(lsn, &record, &buffer);
        if (lsn + record.size > end_lsn)
            log_report_damage(end_lsn, "The log ends inside a record.");
        analyse_record(&analysis, &record);
        points_note_record(&record);
        records++;
        report_progress("analysis", started_at, lsn);
        test_point(POINT_ANALYSIS_RECORD);
    }
    test_point(POINT_ANALYSIS_AFTER);
    publish_transactions(analysis.transactions);
    if (setting_trace_recovery)
        trace_dirty_pages(analysis.dirty_pages);

    restart_report->checkpoint_lsn = master->checkpoint_lsn;
    restart_report->analysis_start_lsn = start_lsn;
    restart_report->end_lsn = end_lsn;
    restart_report->analysis_records = records;
    restart_report->dirty_pages = analysis.dirty_pages->members;
    restart_report->analysis_ms = milliseconds_since(started_at);
    ereport(LOG, errmsg("walrec analysis: from %X/%X to %X/%X, %lld records, %u transactions "
                        "without END, %u dirty pages, %.1f ms",
                        LSN_FORMAT_ARGS(start_lsn), LSN_FORMAT_ARGS(end_lsn), (long long) records,
                        analysis.transactions->members, analysis.dirty_pages->members,
                        restart_report->analysis_ms));
    return analysis.dirty_pages;
}

Lsn
dirty_table_rec_lsn(DirtyTable *table, RelFileLocator file, BlockNumber block)
{
    const DirtyEntry *entry = dirty_table_lookup(table, (PageId){file, block});

    return entry ? entry->rec_lsn : NO_LSN;
}

DirtyPage *
dirty_table_list(DirtyTable *table, int *count)
{
    DirtyPage *pages = palloc_extended(sizeof(DirtyPage) * table->members, MCXT_ALLOC_HUGE);
    dirty_table_iterator iterator;
    const DirtyEntry *entry;

    *count = 0;
    dirty_table_start_iterate(table, &iterator);
    while ((entry = dirty_table_iterate(table, &iterator)) != NULL)
        pages[(*count)++] = (DirtyPage){entry->page.file, entry->page.block, entry->rec_lsn};
    dirty_pages_sort(pages, *count);
    return pages;
}
