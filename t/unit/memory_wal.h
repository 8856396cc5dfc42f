/* Carriers for the records in the engine's log, as a page of bytes that can be pinned. */
#ifndef WALREC_UNIT_MEMORY_WAL_H
#define WALREC_UNIT_MEMORY_WAL_H

#include "memory_engine.h"

/* One for each record, and one for the commit list. */
extern char *carriers_write(Bytes commit_list);

/* Checks that replay rebuilds the log's records from them. Returns how many carriers there are. */
extern int carriers_read(const char *wal);

#endif
