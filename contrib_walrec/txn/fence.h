/*
 * The fence keeps undo on behalf of others away from files that are being unlinked or cut.
 *
 * Relation locks cannot do that: the server unlinks a dropped table's files after it has released
 * them. Raising the fence waits for one undo step at most.
 */
#ifndef WALREC_TXN_FENCE_H
#define WALREC_TXN_FENCE_H

#include "shared.h"

extern const SharedArea fence_area;

/* Until the transaction is over and its files are unlinked. Cannot fail. */
extern void fence_raise(void);

/* Takes LOCK_UNDO for one step, or returns false if another process has the fence up. */
extern bool fence_try_enter(void);
extern void fence_enter(void);
extern void fence_leave(void);

#endif
