/*
 * Whether the index entry that led to a row counts. It does if it has the key of the version that
 * the snapshot sees, and that version satisfies the index's predicate. Only a marked row can have
 * other entries.
 *
 * The server tells the table's fetch callback neither the entry nor the scan. So the table's
 * indexes get a wrapper around amrescan, in the copy of their routines that each has in the
 * relcache, and the wrapper introduces the scan to its fetch.
 */
#ifndef WALREC_INDEX_ENTRY_TEST_H
#define WALREC_INDEX_ENTRY_TEST_H

#include "index/prune.h"

/* The start of the state of every fetch by index. Zero it, and set base.rel. */
typedef struct EntryTest
{
    IndexFetchTableData base;
    bool expects_scan;
    IndexScanDesc scan;
    pg_atomic_uint64 *clearings; /* set if the scan's index can have stale entries */
    uint64 clearings_at_start;
    MemoryContext memory;

    /* Entries that did not count, and how many entries were tested meanwhile. */
    Sighting *sightings;
    int sighting_count;
    int sighting_limit;
    int64 tested;

    /* For an index-only scan on a standby. */
    Buffer map;
    TablePage page;
    TupleTableSlot *slot;
} EntryTest;

/* For the index_fetch_reset callback, which the server calls just before amrescan. */
extern void entry_test_reset(EntryTest *test);
extern void entry_test_end(EntryTest *test);

/*
 * Whether entry_counts() has to be asked. The row's mark must have been read from its page since
 * the scan returned the entry.
 */
static inline bool
entry_needs_test(const EntryTest *test, bool marked)
{
    if (test->clearings == NULL)
        return marked && test->scan == NULL;
    return marked || pg_atomic_read_u64(test->clearings) != test->clearings_at_start;
}

/* Whether the index can be told that the entry's row is dead. No page may be locked in a scan. */
static inline bool
entry_accepts_hint(const EntryTest *test)
{
    return test->clearings == NULL || btree_accepts_hint(test->scan);
}

/* The slot has the version that was fetched. No page may be locked, unless no scan is under way. */
extern bool entry_counts(EntryTest *test, Snapshot snapshot, TupleTableSlot *slot);

#endif
