/*
 * The undo pass: rolling back losers, those of a crash and those that backends hand over. The
 * database is open meanwhile, and any process may take the next step.
 */
#ifndef WALREC_RECOVERY_UNDO_H
#define WALREC_RECOVERY_UNDO_H

#include "compat.h"

/* Counts the losers of a restart, once their outcome is known. */
extern void undo_begin_pass(void);

/* For the worker: takes up to this many steps, and says whether more could be taken now. */
extern bool undo_some(int steps);

/* After undo_some() has failed: leaves the loser it was at alone for a while. */
extern bool undo_postpone_failed(void);

/* Makes every postponed loser due again. */
extern void undo_retry_failed(void);

/* Whether there is a loser that has not been postponed. */
extern bool undo_is_due(void);

/* Ends every finished transaction that may have written to this database, or to any. */
extern void undo_finish(Oid database);

#endif
