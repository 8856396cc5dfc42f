/*
 * One open writer holds the settled LSN back, and readers would have to ask pg_xact about every
 * version above it. But a version whose writer has left the transaction table is committed, or
 * undo would have removed it. A backend therefore keeps a short list of the writers that had not.
 */
#ifndef WALREC_TXN_OPEN_WRITERS_H
#define WALREC_TXN_OPEN_WRITERS_H

#include "log/record.h"

/*
 * True only if a version that is still on a page or a chain has committed; false says nothing. Any
 * later LSN may stand in for the version's own. Now and then takes LOCK_TRANSACTIONS.
 */
extern bool open_writers_exclude(RowVersion version);

#endif
