/* A table's files as wholes: creating, copying and cutting them. */
#ifndef WALREC_UPKEEP_STORAGE_H
#define WALREC_UPKEEP_STORAGE_H

#include "compat.h"

#include "utils/rel.h"

/* Gives back empty pages at the end, if that is worth an exclusive lock and one can be had. */
extern void storage_trim(Relation relation);

#endif
