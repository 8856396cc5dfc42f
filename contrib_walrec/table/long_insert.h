/*
 * A long INSERT writes a page at a time, as COPY does: its rows wait in a batch, and get their
 * index entries and trigger events once they have places. That needs a statement in which nothing
 * can ask for a row before it ends: no RETURNING, BEFORE trigger or call of a user's function.
 */
#ifndef WALREC_TABLE_LONG_INSERT_H
#define WALREC_TABLE_LONG_INSERT_H

#include "row/write.h"

extern void long_insert_install_hooks(void);

/* The executor is about to compile a call. A user's function may read the table. */
extern void long_insert_note_function(Oid function);

/* True if it took the slot's row. The slot then has no TID, and the executor skips its part. */
extern bool long_insert_takes_row(Relation relation, TupleTableSlot *slot, CommandId command);

#endif
