/* The analysis pass: both tables as they were at the end of the log. */
#ifndef WALREC_RECOVERY_ANALYSIS_H
#define WALREC_RECOVERY_ANALYSIS_H

#include "page/dirty.h"
#include "recovery/master.h"

/* The dirty page table that analysis builds and redo consults. */
typedef struct dirty_table_hash DirtyTable;

/* Fills the shared transaction table, with every entry in doubt. Allocates the result. */
extern DirtyTable *analysis_run(const Master *master, Lsn end_lsn);

/* NO_LSN if the page is not in the table. */
extern Lsn dirty_table_rec_lsn(DirtyTable *table, RelFileLocator file, BlockNumber block);

/* A palloc'd list, by file and block. */
extern DirtyPage *dirty_table_list(DirtyTable *table, int *count);

#endif
