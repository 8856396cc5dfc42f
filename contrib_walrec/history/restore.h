/*
 * A revert's writes. They go to the access method as any statement's do, with the same checks of
 * rights and constraints, but they fire no trigger and no cascade.
 */
#ifndef WALREC_HISTORY_RESTORE_H
#define WALREC_HISTORY_RESTORE_H

#include "history/target.h"

#include "access/tableam.h"

typedef struct Restore
{
    Past *past;
    EState *estate;
    CommandId command;
    Snapshot crosscheck; /* above READ COMMITTED, the transaction's snapshot */
    Target **targets;    /* by member; NULL until needed */
    Lookup *duties;
    OldRow *merged;
    TM_FailureData failure; /* of the last write that found its row changed */
} Restore;

/* The functions below may be called in a short-lived memory context. */
extern Restore *restore_begin(Past *past);

extern void restore_insert(Restore *restore, const OldRow *row);

/* These two write nothing and return false if another transaction has got to the row first. */
extern bool restore_delete(Restore *restore, Member *member, ItemPointerData tid);
extern bool restore_update(Restore *restore, const OldRow *current, ItemPointerData tid,
                           const OldRow *wanted, const ColumnList *columns);

/* After such a failure: locks and reads the newest version, and sets the TID. False if deleted. */
extern bool restore_lock_newest(Restore *restore, OldRow *current, ItemPointer tid);

/* Checks the remaining constraints. The targets' counts of rows are then final. */
extern void restore_finish(Restore *restore);

extern void restore_end(Restore *restore);

#endif
