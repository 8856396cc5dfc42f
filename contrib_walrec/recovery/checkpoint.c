#include "recovery/checkpoint.h"

#include "access/xlog.h"
#include "storage/lmgr.h"

#include "log/segment.h"
#include "recovery/discard.h"
#include "recovery/master.h"
#include "recovery/undo.h"
#include "test_point.h"
#include "txn/current.h"
#include "txn/gate.h"
#include "txn/points.h"

/* Returns once these transactions have their END in the log. */
static void
wait_for_transactions(const TransactionId *xids, int count)
{
    for (int i = 0; i < count; i++)
        XactLockTableWait(xids[i], NULL, NULL, XLTW_None);
    undo_finish(InvalidOid);
}

static void
wait_for_listed(const CheckpointTables *tables)
{
    TransactionId *xids = palloc(sizeof(TransactionId) * tables->transaction_count);

    for (int i = 0; i < tables->transaction_count; i++)
        xids[i] = tables->transactions[i].xid;
    wait_for_transactions(xids, tables->transaction_count);
    pfree(xids);
}

/* Also for those that are in the table but have yet to log anything. */
static void
wait_for_all(void)
{
    TransactionId *xids = palloc(sizeof(TransactionId) * txn_table_capacity());
    int count = 0;

    shared_lock(LOCK_TRANSACTIONS, LW_SHARED);
    for (int i = 0; i < txn_table_extent(); i++)
        if (txn_table_entry(i)->state != TXN_FREE)
            xids[count++] = txn_table_entry(i)->xid;
    shared_unlock(LOCK_TRANSACTIONS);
    wait_for_transactions(xids, count);
    pfree(xids);
}

static void
update_master(const CheckpointTables *tables, Lsn tables_lsn)
{
    Lsn redo_lsn = tables->begin_lsn;
    Master master;

    for (int i = 0; i < tables->page_count; i++)
        redo_lsn = Min(redo_lsn, tables->pages[i].rec_lsn);

    shared_lock(LOCK_MASTER, LW_EXCLUSIVE);
    master = master_get_locked();
    if (tables->begin_lsn > master.checkpoint_lsn)
    {
        master.checkpoint_lsn = tables->begin_lsn;
        master.tables_lsn = tables_lsn;
        master.redo_lsn = Max(redo_lsn, master.redo_lsn);
        master_write(&master);
    }
    shared_unlock(LOCK_MASTER);

    /* WAL keeps its order, so this one flush puts END_CHECKPOINT on disk before the master. */
    XLogFlush(XactLastRecEnd);
}

static Lsn
write_checkpoint(CheckpointMode mode)
{
    Lsn previous_lsn = master_get().checkpoint_lsn;
    CheckpointTables tables;
    Lsn tables_lsn;

    txn_table_log_commits(1);
    checkpoint_record_begin(mode, &tables);
    points_log_in_checkpoint();
    test_point(POINT_CHECKPOINT_AFTER_BEGIN);

    /* A fuzzy checkpoint only keeps the two-checkpoint rule, as the worker has mostly done. */
    dirty_pages_write_before(mode == CHECKPOINT_FUZZY ? previous_lsn : tables.begin_lsn);
    if (mode == CHECKPOINT_NONQUIESCENT)
        wait_for_listed(&tables);

    tables.pages = dirty_pages_copy(&tables.page_count);
    test_point(POINT_CHECKPOINT_BEFORE_SYNC);
    dirty_files_sync(tables.begin_lsn, tables.pages, tables.page_count);

    test_point(POINT_CHECKPOINT_BEFORE_END);
    tables_lsn = checkpoint_record_end(&tables);
    test_point(POINT_CHECKPOINT_BEFORE_MASTER);
    update_master(&tables, tables_lsn);
    test_point(POINT_CHECKPOINT_AFTER_MASTER);

    pfree(tables.transactions);
    pfree(tables.pages);
    return tables.begin_lsn;
}

Lsn
checkpoint_take(CheckpointMode mode)
{
    Gate gate = mode == CHECKPOINT_COMMIT_CONSISTENT ? GATE_TRANSACTIONS : GATE_CHANGES;
    bool quiesces = mode == CHECKPOINT_COMMIT_CONSISTENT || mode == CHECKPOINT_CACHE_CONSISTENT;
    Lsn lsn;

    refuse_write_in_salvage();
    if ((mode == CHECKPOINT_COMMIT_CONSISTENT || mode == CHECKPOINT_NONQUIESCENT) &&
        current_has_written())
        ereport(ERROR, errcode(ERRCODE_ACTIVE_SQL_TRANSACTION),
                errmsg("a %s checkpoint would wait for the transaction that asks for it",
                       checkpoint_mode_names[mode]),
                errdetail("This transaction has written to a walrec table."),
                errhint("Commit or roll back first, or take a fuzzy checkpoint."));

    if (quiesces)
        gate_close(gate);
    if (mode == CHECKPOINT_COMMIT_CONSISTENT)
        wait_for_all();
    lsn = write_checkpoint(mode);
    if (quiesces)
        gate_open(gate);
    return lsn;
}

uint64
checkpoint_redo_limit(void)
{
    return MEGABYTES(setting_max_log_size > 0 ? Min(setting_max_log_size, setting_max_redo_size)
                                              : setting_max_redo_size);
}

static inline bool
redo_is_over_limit(void)
{
    Lsn redo_lsn = master_redo_lsn();

    return log_insert_lsn() - redo_lsn > checkpoint_redo_limit();
}

void
checkpoint_keep_redo_bounded(void)
{
    if (likely(!redo_is_over_limit()))
        return;
    shared_lock(LOCK_REDO_BOUND, LW_EXCLUSIVE);
    if (redo_is_over_limit())
    {
        dirty_pages_write_before(log_insert_lsn() - checkpoint_redo_limit() / 3);
        write_checkpoint(CHECKPOINT_FUZZY);
        discard_log();
    }
    shared_unlock(LOCK_REDO_BOUND);
}
