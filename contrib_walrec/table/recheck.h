/*
 * The READ COMMITTED recheck of a row that was chosen by its ctid. On heap a concurrent update
 * gives the row another ctid, so "ctid IN (SELECT ctid ...)" no longer matches, and job queues
 * count on that. An update in place keeps the ctid, so the condition has to be found in the plan.
 */
#ifndef WALREC_TABLE_RECHECK_H
#define WALREC_TABLE_RECHECK_H

#include "compat.h"

#include "executor/tuptable.h"

/*
 * Whether the running plan accepts the row that it is locking into this slot only if its ctid
 * equals some value. False when in doubt, which leaves the verdict to the server's recheck.
 */
extern bool recheck_requires_same_ctid(const TupleTableSlot *slot);

#endif
