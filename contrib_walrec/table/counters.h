/* Counts for walrec_stats. A backend adds its own to the shared ones when a transaction ends. */
#ifndef WALREC_TABLE_COUNTERS_H
#define WALREC_TABLE_COUNTERS_H

#include "shared.h"

typedef enum Counter
{
    COUNT_UPDATES_IN_PLACE,
    COUNT_UPDATES_MOVED,
    COUNT_UPDATES_SAME_KEYS, /* in place, although a column under an index changed */
    COUNT_UPDATES_NEW_KEYS,  /* in place, with a new key in some index */
    COUNTER_COUNT
} Counter;

extern const SharedArea counters_area;
extern uint64 pending_counts[COUNTER_COUNT];

extern void counters_install(void);
extern uint64 counter_read(Counter counter);

#endif
