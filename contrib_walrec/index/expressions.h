/* Running an index's predicate and expressions on a row, where no executor is at hand. */
#ifndef WALREC_INDEX_EXPRESSIONS_H
#define WALREC_INDEX_EXPRESSIONS_H

#include "index/key.h"

/*
 * Fills in the key's expression columns, with copies in the current memory context. Returns false
 * instead if the predicate leaves the row out. No page may be locked.
 */
extern bool expressions_compute(Relation table, Relation index, HeapTuple row, IndexKey *key);

#endif
