/*
 * What a revert's writes leave for the end: index entries, and the checks of foreign keys. By then
 * every row is in its final state, so constraints hold whatever order the writes came in.
 */
#ifndef WALREC_HISTORY_DUTIES_H
#define WALREC_HISTORY_DUTIES_H

#include "history/target.h"

/* The row at this TID, or its tombstone, is ours. The target is named by its member's index. */
extern void duties_add(Lookup *duties, int target, ItemPointerData tid, Duties what);

/* Raises the server's own errors for a constraint that does not hold. */
extern void duties_perform(Lookup *duties, Target **targets, EState *estate);

#endif
