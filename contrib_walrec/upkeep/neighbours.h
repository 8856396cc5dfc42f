/* Guards against extensions and tools that take every table for a heap table. */
#ifndef WALREC_UPKEEP_NEIGHBOURS_H
#define WALREC_UPKEEP_NEIGHBOURS_H

#include "compat.h"

#include "utils/relcache.h"

/* Other libraries' calls of heap's functions on a walrec table are carried out or refused. */
extern void heap_calls_install(void);

/* Tables that a tool creates for itself get the access method that it expects. */
extern void default_method_install(void);

/*
 * A transaction that leaves a table with a file of the other format cannot commit. Call it after
 * current_install(), so that the check comes before anything of the commit is logged.
 */
extern void file_swap_install(void (*on_new_file)(Relation table));

#endif
