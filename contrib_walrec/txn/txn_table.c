#include "txn/txn_table.h"

#include "access/transam.h"
#include "access/twophase.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/lmgr.h"

#include "log/append.h"
#include "test_point.h"
#include "txn/outcome.h"
#include "txn/points.h"

/* Room for transactions that have ended but not yet reached their END. */
#define SPARE_ENTRIES 4096

typedef struct TxnTable
{
    int extent;
    int first_free; /* no entry below it is free */
    bool complete;  /* a backend has written, which it does only once restart is over */
    pg_atomic_uint32 committed;
    Txn entries[FLEXIBLE_ARRAY_MEMBER];
} TxnTable;

static TxnTable *table;

int
txn_table_capacity(void)
{
    return MaxBackends + max_prepared_xacts + SPARE_ENTRIES;
}

int
txn_table_extent(void)
{
    return ((volatile TxnTable *) table)->extent;
}

Txn *
txn_table_entry(int index)
{
    return &table->entries[index];
}

bool
txn_table_is_complete(void)
{
    return table->complete;
}

Txn *
txn_table_add(TransactionId xid, TxnState state)
{
    int index = table->first_free;

    while (index < table->extent && table->entries[index].state != TXN_FREE)
        index++;
    if (index == txn_table_capacity())
        return NULL;
    table->complete |= state == TXN_ACTIVE;
    table->first_free = index + 1;
    table->extent = Max(table->extent, index + 1);
    table->entries[index] = (Txn){.xid = xid, .state = state};
    return &table->entries[index];
}

void
txn_table_remove(Txn *txn)
{
    Assert(txn->chain.first_lsn == NO_LSN);
    txn->state = TXN_FREE;
    table->first_free = Min(table->first_free, (int) (txn - table->entries));
    while (table->extent > 0 && table->entries[table->extent - 1].state == TXN_FREE)
        table->extent--;
    table->first_free = Min(table->first_free, table->extent);
}

void
txn_table_mark_committed(Txn *txn)
{
    txn->pid = 0;
    pg_atomic_fetch_add_u32(&table->committed, 1);
    txn->state = TXN_COMMITTED;
    points_note_commit();
}

static void
end_committed(Txn **batch, int count)
{
    char list[COMMIT_LIST_MAX_ENTRIES * COMMIT_LIST_ENTRY_SIZE];
    char *out = list;
    LogAppend append;

    test_point(POINT_COMMIT_BEFORE_RECORDS);
    for (int i = 0; i < count; i++)
        out = put_varint(put_varint(out, batch[i]->xid), batch[i]->chain.last_lsn);
    append_begin(&append, count * 2 * RECORD_BARE_MAX_SIZE);
    for (int i = 0; i < count; i++)
        batch[i]->chain = (LogChain){0};
    append_finish_commits(&append, (Bytes){list, (int) (out - list)});

    for (int i = 0; i < count; i++)
        txn_table_remove(batch[i]);
    pg_atomic_fetch_sub_u32(&table->committed, count);
}

void
txn_table_log_commits(int at_least)
{
    Txn *batch[COMMIT_LIST_MAX_ENTRIES];
    int count = 0;

    if (pg_atomic_read_u32(&table->committed) < at_least)
        return;
    shared_lock(LOCK_TRANSACTIONS, LW_EXCLUSIVE);
    for (int i = 0; i < table->extent; i++)
    {
        if (table->entries[i].state == TXN_COMMITTED)
            batch[count++] = &table->entries[i];
        if (count == COMMIT_LIST_MAX_ENTRIES)
        {
            end_committed(batch, count);
            count = 0;
        }
    }
    if (count > 0)
        end_committed(batch, count);
    shared_unlock(LOCK_TRANSACTIONS);
}

/*
 * relfrozenxid guards the status of every xid that a table still shows. One that pg_xact has
 * dropped wrote only to tables that are gone, and its outcome does not matter.
 */
static bool
outcome_is_commit(TransactionId xid)
{
    return outcome_of_ended(xid) != OUTCOME_NOT_COMMITTED;
}

int
txn_table_settle(void)
{
    int in_doubt = 0;

    if (txn_table_count(TXN_IN_DOUBT) == 0)
        return 0;
    shared_lock(LOCK_TRANSACTIONS, LW_EXCLUSIVE);
    for (int i = 0; i < table->extent; i++)
    {
        Txn *txn = &table->entries[i];

        if (txn->state != TXN_IN_DOUBT)
            continue;
        /* By its lock, which ROLLBACK PREPARED keeps until it has unlinked the files it made. */
        if (!ConditionalXactLockTableWait(txn->xid, false))
        {
            txn->from_restart = false;
            in_doubt++;
        }
        else if (outcome_is_commit(txn->xid))
            txn_table_mark_committed(txn);
        else
            txn->state = TXN_LOSER;
    }
    shared_unlock(LOCK_TRANSACTIONS);
    return in_doubt;
}

int
txn_table_summarize(TxnSummary *summaries)
{
    int extent = txn_table_extent();
    int count = 0;

    for (int i = 0; i < extent; i++)
        if (table->entries[i].chain.first_lsn != NO_LSN)
            summaries[count++] = (TxnSummary){table->entries[i].xid, table->entries[i].chain};
    return count;
}

Lsn
txn_table_oldest_lsn(bool count_committed, Txn *oldest)
{
    Lsn lsn = log_insert_lsn();

    /* A chain that starts after this barrier starts at or above that end. */
    pg_read_barrier();
    if (oldest)
        oldest->state = TXN_FREE;
    shared_lock(LOCK_TRANSACTIONS, LW_SHARED);
    for (int i = 0; i < table->extent; i++)
    {
        Txn txn = table->entries[i];

        if (txn.chain.first_lsn == NO_LSN || txn.chain.first_lsn >= lsn ||
            (txn.state == TXN_COMMITTED && !count_committed))
            continue;
        lsn = txn.chain.first_lsn;
        if (oldest)
            *oldest = txn;
    }
    shared_unlock(LOCK_TRANSACTIONS);
    return lsn;
}

uint64
txn_table_undo_bytes(void)
{
    int extent = txn_table_extent();
    uint64 bytes = 0;

    for (int i = 0; i < extent; i++)
        if (table->entries[i].state != TXN_FREE && table->entries[i].state != TXN_COMMITTED)
            bytes += table->entries[i].undo_bytes;
    return bytes;
}

int
txn_table_count(TxnState state)
{
    int extent = txn_table_extent();
    int count = 0;

    for (int i = 0; i < extent; i++)
        count += table->entries[i].state == state;
    return count;
}

static Size
area_size(void)
{
    return add_size(offsetof(TxnTable, entries), mul_size(txn_table_capacity(), sizeof(Txn)));
}

static void
area_attach(void *memory)
{
    table = memory;
    pg_atomic_init_u32(&table->committed, 0);
}

const SharedArea txn_table_area = {"walrec transaction table", area_size, area_attach};
