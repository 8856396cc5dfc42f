#include "txn/open_writers.h"

#include "log/segment.h"
#include "txn/txn_table.h"

#define MAX_WRITERS 32

/* Reading the transaction table costs as much as a few questions to pg_xact. */
#define MISSES_PER_REFRESH 64

typedef struct OpenWriter
{
    Lsn first_lsn;
    TransactionId xid;
    TransactionId newest_xid;
} OpenWriter;

/* Every uncommitted version below known_to is by one of these, which are in order of first LSN. */
static OpenWriter writers[MAX_WRITERS + 1];
static int writer_count;
static Lsn known_to;

/* When there are too many, the list ends where the youngest began. */
static void
add_writer(OpenWriter writer, Lsn *end)
{
    int place = writer_count++;

    for (; place > 0 && writers[place - 1].first_lsn > writer.first_lsn; place--)
        writers[place] = writers[place - 1];
    writers[place] = writer;
    if (writer_count > MAX_WRITERS)
        *end = writers[--writer_count].first_lsn;
}

static void
refresh(void)
{
    Lsn end = log_insert_lsn();

    /* Whoever wrote below that end had by then entered the table and stated the xid. */
    pg_read_barrier();
    known_to = NO_LSN;
    writer_count = 0;
    shared_lock(LOCK_TRANSACTIONS, LW_SHARED);
    for (int i = 0; i < txn_table_extent(); i++)
    {
        Txn txn = *txn_table_entry(i);

        if (txn.chain.first_lsn != NO_LSN && txn.chain.first_lsn < end &&
            txn.state != TXN_COMMITTED)
            add_writer((OpenWriter){txn.chain.first_lsn, txn.xid, txn.newest_xid}, &end);
    }
    shared_unlock(LOCK_TRANSACTIONS);
    known_to = end;
}

static inline bool
may_have_written(const OpenWriter *writer, TransactionId xid)
{
    return !TransactionIdIsValid(writer->newest_xid) ||
           (uint32) (xid - writer->xid) <= (uint32) (writer->newest_xid - writer->xid);
}

bool
open_writers_exclude(RowVersion version)
{
    static unsigned misses = 0;
    bool excluded = version.lsn < known_to;

    for (int i = 0; excluded && i < writer_count && writers[i].first_lsn <= version.lsn; i++)
        excluded = !may_have_written(&writers[i], version.xid);
    if (!excluded && ++misses % MISSES_PER_REFRESH == 0 && txn_table_is_complete())
        refresh();
    return excluded;
}
