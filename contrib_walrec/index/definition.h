/* What follows from an index's definition, and so holds for as long as the index does. */
#ifndef WALREC_INDEX_DEFINITION_H
#define WALREC_INDEX_DEFINITION_H

#include "compat.h"

#include "utils/rel.h"

/*
 * What an index allows when a row's key in it changes.
 *
 * Readers compute keys to tell stale entries from good ones, and remove them by the result. They
 * must not run another user's code for that, nor get a result that depends on their own settings.
 * So a B-tree has many entries for a row only if expression_is_same_for_all() says so.
 */
typedef enum IndexKind
{
    INDEX_ONE_ENTRY,    /* a TID has one key for life, so the row must move */
    INDEX_MANY_ENTRIES, /* a B-tree that enforces nothing: each key of a TID has an entry */
    INDEX_SUMMARY       /* BRIN: the summary is widened, and scans recheck anyway */
} IndexKind;

/* May read the catalogs. */
extern IndexKind index_kind(Relation index);

extern bool index_is_partial(Relation index);

/* A predicate counts as an expression. */
extern bool index_has_expressions(Relation index);

/* The numbers of the table's columns that the key or predicate reads; zero is the whole row. */
extern List *index_inputs(Relation index);

#endif
