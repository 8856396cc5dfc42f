/*
 * AFTER row triggers. The server queues an event as one or two TIDs, and fetches OLD and NEW by
 * them when it fires. NEW is then our own newest version at its TID, and OLD the one before it.
 */
#ifndef WALREC_TABLE_TRIGGERS_H
#define WALREC_TABLE_TRIGGERS_H

#include "txn/version.h"

/* Whether an update of this version must move the row, so that triggers get the right values. */
extern bool triggers_need_move(Relation relation, RowVersion version);

#endif
