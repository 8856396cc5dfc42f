/* Checkpoints of all four kinds. They may overlap; the master record only moves forward. */
#ifndef WALREC_RECOVERY_CHECKPOINT_H
#define WALREC_RECOVERY_CHECKPOINT_H

#include "recovery/checkpoint_record.h"

/* Returns the LSN of its BEGIN_CHECKPOINT. Modes other than fuzzy need a transaction. */
extern Lsn checkpoint_take(CheckpointMode mode);

/* The most log that redo may need, by the settings. */
extern uint64 checkpoint_redo_limit(void);

/* For a writer, with no page locked: checkpoints if the worker has fallen behind that limit. */
extern void checkpoint_keep_redo_bounded(void);

#endif
