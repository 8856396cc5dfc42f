/*
 * This backend's transaction: its entry in the table, and what commit, prepare and abort do.
 * The commit point is the server's commit record, so heap and walrec changes are one atom.
 */
#ifndef WALREC_TXN_CURRENT_H
#define WALREC_TXN_CURRENT_H

#include "page/change.h"
#include "txn/note.h"

/* Undo for other transactions lives a layer up; a full table or a PREPARE may need it done. */
extern void current_install(void (*finish_undo)(Oid database));

/* Call before locking a page to change a row. May wait for a checkpoint. */
extern void current_prepare_to_write(void);

extern bool current_has_written(void);

/* The rows that this transaction writes from now on may have columns that it has added. */
extern void current_note_alter(void);

/* Retries a ROLLBACK TO whose undo failed, or raises the error again. */
extern void current_finish_subtransaction_undo(void);

/* Starts a change on this transaction's chain. */
extern void current_begin_change(Change *change, const TablePage *page, RecordType type,
                                 CommandId command);
extern Lsn current_commit_change(Change *change);

/* These append a record that changes no page. Call current_prepare_to_write() first. */
extern void current_log_data(RecordType type, Bytes data);
extern void current_log_note(Note note);

#endif
