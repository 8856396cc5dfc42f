/* Walking a transaction's chain backwards: the step that rollback and restart's undo share. */
#ifndef WALREC_TXN_ROLLBACK_H
#define WALREC_TXN_ROLLBACK_H

#include "txn/gone.h"
#include "txn/txn_table.h"

typedef struct UndoStep
{
    RecordType type;   /* of the record looked at */
    ChangedPage page;  /* its LSN, and its page if it has one */
    bool page_missing; /* nothing was done: call gone_prove(), and then take the step again */
    Lsn clr_lsn;       /* the CLR written, if any */
    Lsn undo_next_lsn;
} UndoStep;

/*
 * Deals with the record at undoNextLSN and moves that on. Given a subtransaction's xid, returns
 * false instead if the record is older than that subtransaction.
 */
extern bool rollback_step(Txn *txn, TransactionId subxid, UndoStep *step);

extern void rollback_log_abort(Txn *txn);

/* Appends END and frees the entry. */
extern Lsn rollback_end(Txn *txn);

#endif
