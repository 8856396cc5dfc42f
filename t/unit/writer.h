/*
 * Row operations of engine.current on the one page. They take the access method's steps, with the
 * engine's own functions for finding room, logging and undoing, but without its waits and checks.
 */
#ifndef WALREC_UNIT_WRITER_H
#define WALREC_UNIT_WRITER_H

#include "memory_engine.h"

/* Returns the slot, or zero if the page has no room. */
extern int writer_insert(Bytes body);

/* One record for as many as fit in the gap, as COPY writes them. Returns how many. */
extern int writer_insert_many(const Bytes *bodies, int count, OffsetNumber *slots);

/* False if the page has no room. */
extern bool writer_update(int slot, Bytes body);
extern void writer_delete(int slot);
extern void writer_lock(int slot);

/* Undoes the newest update that still stands. Returns its LSN, or NO_LSN if none is left. */
extern Lsn writer_undo_one(void);

/* Purges, frees dead slots and marks the page all-visible. */
extern void writer_vacuum(void);

#endif
