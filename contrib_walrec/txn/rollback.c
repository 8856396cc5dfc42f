#include "txn/rollback.h"

#include "access/xlog.h"
#include "miscadmin.h"

#include "log/append.h"
#include "log/read.h"
#include "txn/compensate.h"
#include "txn/copies.h"

/* False if the page is missing, or is not one that this record has changed. */
static bool
undo_on_page(const LogRecord *update, Txn *txn, Lsn *clr_lsn)
{
    TablePage page;
    bool has_change;

    if (!page_pin_for_record(&page, update))
        return false;
    page_lock(&page, BUFFER_LOCK_EXCLUSIVE);
    has_change = page_lsn(page.data) >= update->lsn;
    if (has_change)
        *clr_lsn = compensate_on_page(&page, update, txn);
    page_release(&page);
    return has_change;
}

static void
undo_update(const LogRecord *update, Txn *txn, UndoStep *step)
{
    /* A temporary table that its own backend did not undo has died with that backend. */
    if (update->durability == DURABILITY_TEMPORARY && txn->pid != MyProcPid)
        return;

    /* Copies first, since the CLR in the original closes the record for good. */
    if (txn->from_restart)
        copies_undo(update);
    step->page_missing = !gone_is_proven(&step->page) && !undo_on_page(update, txn, &step->clr_lsn);
}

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

    *step = (UndoStep){.type = record.type,
                       .page = {record.file, record.block, record.durability, record.lsn},
                       .undo_next_lsn = record.prev_lsn};
    if (record.type == RECORD_CLR)
        step->undo_next_lsn = record.undo_next_lsn;
    else if (record.type == RECORD_UPDATE)
        undo_update(&record, txn, step);

    /* Without a CLR this is not logged; after a crash the step is just taken again. */
    if (!step->page_missing)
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
