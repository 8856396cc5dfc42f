/* The part of walrec_verify() that checks a table against its B-trees. */
#ifndef WALREC_INSPECT_VERIFY_INDEX_H
#define WALREC_INSPECT_VERIFY_INDEX_H

#include "compat.h"

#include "utils/rel.h"

typedef void (*IndexFaultReporter)(ItemPointerData tid, const char *fault, void *argument);

/*
 * Checks one index, unless it is no valid B-tree. The table's pages must be sound. Writers, VACUUM
 * and replay may go on meanwhile.
 */
extern void verify_index(Relation table, Oid index, IndexFaultReporter report, void *argument);

#endif
