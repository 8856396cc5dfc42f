/*
 * walrec.salvage: reading tables without trusting the log. There is no analysis and no undo, and
 * nothing is written, so a log that turns up later is as good as it was.
 *
 * Readers get a private copy of each page in which every row is settled: judged by the master
 * record and pg_xact, taken back through the log where that can be read, or else left out.
 */
#ifndef WALREC_RECOVERY_SALVAGE_H
#define WALREC_RECOVERY_SALVAGE_H

#include "compat.h"

/* Takes the place of restart in this process. The caller holds no lightweight lock. */
extern void salvage_open(void);

/* The rows of unknown fate that this transaction has met in a file since it last asked. */
extern int64 salvage_take_doubtful_count(RelFileLocator file);

#endif
