#include "table/counters.h"

#include "access/xact.h"

uint64 pending_counts[COUNTER_COUNT];
static pg_atomic_uint64 *totals;

static void
add_pending(XactEvent event, void *unused)
{
    for (int i = 0; i < COUNTER_COUNT; i++)
    {
        if (pending_counts[i] != 0)
            pg_atomic_fetch_add_u64(&totals[i], (int64) pending_counts[i]);
        pending_counts[i] = 0;
    }
}

void
counters_install(void)
{
    RegisterXactCallback(add_pending, NULL);
}

uint64
counter_read(Counter counter)
{
    return pg_atomic_read_u64(&totals[counter]) + pending_counts[counter];
}

static Size
area_size(void)
{
    return sizeof(pg_atomic_uint64) * COUNTER_COUNT;
}

static void
area_attach(void *memory)
{
    totals = memory;
    for (int i = 0; i < COUNTER_COUNT; i++)
        pg_atomic_init_u64(&totals[i], 0);
}

const SharedArea counters_area = {"walrec counters", area_size, area_attach};
