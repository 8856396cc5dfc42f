/* Pairs of numbers, sorted once and then searched. Past a share of work_mem they go to disk. */
#ifndef WALREC_HISTORY_LOOKUP_H
#define WALREC_HISTORY_LOOKUP_H

#include "compat.h"

typedef struct LookupPair
{
    uint64 key;
    uint64 value;
} LookupPair;

typedef struct Lookup Lookup;

/* It allocates in the memory context that is current now. */
extern Lookup *lookup_create(void);
extern void lookup_add(Lookup *lookup, uint64 key, uint64 value);

/* Call after the last addition and before the first read. */
extern void lookup_sort(Lookup *lookup);

extern uint64 lookup_count(const Lookup *lookup);
extern LookupPair lookup_at(Lookup *lookup, uint64 index);

/* The smallest value of this key that is at least the given one; zero if there is none. */
extern uint64 lookup_find(Lookup *lookup, uint64 key, uint64 at_least);

/* Removes its file, if it has one. */
extern void lookup_close(Lookup *lookup);

#endif
