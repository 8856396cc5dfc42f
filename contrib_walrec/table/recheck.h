/*
 * The READ COMMITTED recheck of a row that was chosen by its ctid. On heap a concurrent update
 * gives the row another ctid, so "ctid IN (SELECT ctid ...)" no longer matches, and job queues
 * count on that. An update in place keeps the ctid, so the condition has to be found in the plan.
 */
#ifndef WALREC_TABLE_RECHECK_H
#define WALREC_TABLE_RECHECK_H

#include "compat.h"

#include "executor/tuptable.h"
#include "utils/relcache.h"

/*
 * Whether the running plan would refuse the row that it has locked into this slot if the row had a
 * new ctid. Comparisons of order do not count. Raises 40001 for a SELECT when it cannot tell.
 */
extern bool recheck_turns_down(Relation relation, TupleTableSlot *slot);

#endif
