/*
 * Filling a new table a page at a time, as COPY does, for the commands that hand over one row at a
 * time: CREATE TABLE AS, REFRESH MATERIALIZED VIEW and a rewrite by ALTER TABLE. None of them asks
 * where a row went, and each calls finish_bulk_insert at its end.
 */
#ifndef WALREC_TABLE_LOAD_H
#define WALREC_TABLE_LOAD_H

#include "row/write.h"

extern void load_install_hook(void);

/* For a bulk insert with these TABLE_INSERT_* flags: whether its rows may go to load_row(). */
extern bool load_is_under_way(Relation relation, int flags);

/* Inserts the slot's row, which may not reach a page until one of the next two is called. */
extern void load_row(Relation relation, TupleTableSlot *slot, int flags,
                     const InsertOptions *options);

/* Call before reading a table: a function that the command runs may look at its rows so far. */
extern void load_flush(Relation relation);
extern void load_finish(Relation relation);

#endif
