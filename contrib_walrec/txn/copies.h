/*
 * Undo in copies of a loser's files.
 *
 * walrec finishes undo before a database is copied or moved, but it cannot while the library is not
 * loaded. Such a copy keeps its file numbers, and an LSN names one change in the whole cluster, so
 * the same record undoes the copied row. Only losers from before this start can have such copies.
 */
#ifndef WALREC_TXN_COPIES_H
#define WALREC_TXN_COPIES_H

#include "log/record.h"

/* Undoes an UPDATE wherever its file has a copy that holds it. Call inside the fence. */
extern void copies_undo(const LogRecord *update);

/* Frees what this process knows of copies. */
extern void copies_forget(void);

#endif
