/*
 * Which index expressions a reader may compute. IMMUTABLE is not enough: the server also accepts
 * expressions that follow a setting, or that reach a user's function through a cast or a domain.
 *
 * The answer decides whether an index can have stale entries. So it is the same on every server,
 * for pg_upgrade's sake, and a later release may accept more expressions but never fewer.
 */
#ifndef WALREC_INDEX_SAME_FOR_ALL_H
#define WALREC_INDEX_SAME_FOR_ALL_H

#include "compat.h"

#include "nodes/nodes.h"

/*
 * Whether a stored expression, or a list of them, runs no user's code and has the same value in
 * every session. Reads the catalogs.
 */
extern bool expression_is_same_for_all(Node *expression);

#endif
