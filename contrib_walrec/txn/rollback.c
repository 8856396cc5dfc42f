#include "txn/rollback.h"

#include "access/xlog.h"
#include "miscadmin.h"

#include "log/append.h"
#include "log/read.h"
#include "txn/compensate.h"

bool
rollback_step(Txn *txn, TransactionId subxid, UndoStep *step)
{
    RecordBuffer buffer;
    LogRecord record;

    log_read(txn->chain.undo_next_lsn, &record, &buffer);
    if (record.top_xid != txn->xid)
        log_report_damage(record.lsn, "The record belongs to another transaction's chain.");

    /* Xids are handed out in order, so those of a subtransaction and its children come last. */
    if (TransactionIdIsValid(subxid) && TransactionIdPrecedes(record.xid, subxid))
        return false;

    *step = (UndoStep){.lsn = record.lsn,
                       .type = record.type,
                       .file = record.file,
                       .block = record.block,
                       .undo_next_lsn = record.prev_lsn};
    if (record.type == RECORD_CLR)
        step->undo_next_lsn = record.undo_next_lsn;

    /* A temporary table that its own backend did not undo has died with that backend. */
    else if (record.type == RECORD_UPDATE &&
             (record.durability != DURABILITY_TEMPORARY || txn->pid == MyProcPid))
        step->clr_lsn = compensate_in_order(&record, txn);

    /* Without a CLR this is not logged; after a crash the step is just taken again. */
    txn->chain.undo_next_lsn = step->undo_next_lsn;
    return true;
}

static XLogRecPtr
append_to_chain(Txn *txn, LogRecord *record)
{
    record->xid = txn->xid;
    record->top_xid = txn->xid;
    return append_record(record, &txn->chain);
}

void
rollback_log_abort(Txn *txn)
{
    LogRecord record = {.type = RECORD_ABORT};

    if (!txn->chain.aborting)
        append_to_chain(txn, &record);
}

Lsn
rollback_end(Txn *txn)
{
    LogRecord record = {.type = RECORD_END};

    Assert(txn->chain.undo_next_lsn == NO_LSN);
    XLogSetAsyncXactLSN(append_to_chain(txn, &record));
    shared_lock(LOCK_TRANSACTIONS, LW_EXCLUSIVE);
    txn_table_remove(txn);
    shared_unlock(LOCK_TRANSACTIONS);
    return record.lsn;
}
