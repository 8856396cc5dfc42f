/*
 * Undoing one record and logging its CLR.
 *
 * Undo is logical: it finds the row by slot, wherever it now lies, and keeps other transactions'
 * locks. It is idempotent: a row whose version is not this record's has been undone already.
 */
#ifndef WALREC_TXN_COMPENSATE_H
#define WALREC_TXN_COMPENSATE_H

#include "page/buffer.h"
#include "txn/txn_table.h"

/*
 * Undoes an UPDATE record on its page, which is locked exclusively. The CLR goes on the
 * transaction's chain if one is given. Returns its LSN, or NO_LSN if none was due.
 */
extern Lsn compensate_on_page(const TablePage *page, const LogRecord *update, Txn *txn);

/*
 * For a writer that meets a loser's row on a page it has locked: undoes the row's aborted
 * versions. Those CLRs are on no chain and leave the loser's undoNextLSN alone.
 */
extern void compensate_row(const TablePage *page, int slot);

#endif
