/* The redo pass: repeating history, losers' changes and CLRs included. */
#ifndef WALREC_RECOVERY_REDO_H
#define WALREC_RECOVERY_REDO_H

#include "recovery/analysis.h"

/*
 * Redoes the log from the smallest recLSN, but not from before lower_bound. Without a dirty page
 * table, every record from lower_bound on is tried. position is how far the server has replayed.
 */
extern void redo_run(DirtyTable *dirty_pages, Lsn lower_bound, Lsn end_lsn, XLogRecPtr position);

/* Redoes one record. dirty_pages may be NULL. */
extern void redo_record(const LogRecord *record, DirtyTable *dirty_pages, XLogRecPtr position);

#endif
