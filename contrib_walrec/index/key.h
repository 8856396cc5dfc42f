/*
 * The key that a row version has in an index.
 *
 * Computing or comparing keys may run the user's functions and read TOAST values. So no page may
 * be locked meanwhile, unless key_is_inline() allows it. Everything is allocated in the current
 * memory context, which the caller resets.
 */
#ifndef WALREC_INDEX_KEY_H
#define WALREC_INDEX_KEY_H

#include "index/definition.h"

#include "access/htup.h"
#include "access/itup.h"

typedef struct KeyColumn
{
    Datum value;
    int16 length;
    bool by_value;
    bool null;
} KeyColumn;

/* INCLUDE columns and all. It may point into the row or entry that it was made from. */
typedef struct IndexKey
{
    int count;
    KeyColumn columns[FLEXIBLE_ARRAY_MEMBER];
} IndexKey;

/* Compare bytes only, so a page may be locked. The whole row always differs. */
extern bool column_differs(TupleDesc descriptor, AttrNumber number, HeapTuple a, HeapTuple b);
extern bool key_inputs_differ(const List *inputs, TupleDesc descriptor, HeapTuple a, HeapTuple b);

/* NULL if the index's predicate leaves the row out. */
extern IndexKey *key_of_row(Relation table, Relation index, HeapTuple row);
extern IndexKey *key_of_entry(Relation index, IndexTuple entry);

/* Whether this row's key is plain columns that the row itself holds. */
extern bool key_is_inline(Relation index, HeapTuple row);

/* Fills in the arrays that the server's index functions take. */
extern void key_unpack(const IndexKey *key, Datum *values, bool *nulls);

/* Whether both are NULL or the same bytes once detoasted. An entry's key has to come first. */
extern bool keys_identical(const IndexKey *a, const IndexKey *b);

/* Orders keys by a B-tree's operator classes. Equal keys, like 1.0 and 1.00, may differ. */
extern int keys_compare(Relation index, const IndexKey *a, const IndexKey *b);

/* Whether an entry of this B-tree stands for a version with this key, which may be NULL. */
extern bool key_matches_entry(Relation index, const IndexKey *key, IndexTuple entry);

/*
 * Runs a task that computes the keys of versions which the caller's snapshot does not protect.
 * Such a version may be older than the index and make an expression fail, or lose its TOAST values
 * at any moment. Returns false in that case, and also if a parallel operation rules out catching
 * the error. The task must release the pins that it takes.
 */
extern bool keys_attempt(Relation table, Relation index, void (*task)(void *), void *argument);

#endif
