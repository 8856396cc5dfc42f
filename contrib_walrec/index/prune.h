/*
 * Removing stale entries from a B-tree, a leaf at a time.
 *
 * An entry is stale if its row is marked, and no version that a snapshot or an undo may need has
 * its key. That is judged on a copy of the leaf with nothing locked, since it runs the index's
 * functions. Meanwhile an update may come back to the key and count on the entry. Such an update
 * writes the row first and looks for the entry afterwards. So the row is read again with the leaf
 * locked: either the update is seen there, or it will find the entry gone and insert it anew.
 */
#ifndef WALREC_INDEX_PRUNE_H
#define WALREC_INDEX_PRUNE_H

#include "index/btree.h"
#include "index/needed.h"

#include "utils/hsearch.h"

typedef enum EntryState
{
    ENTRY_IGNORED,
    ENTRY_SUSPECT,   /* the caller wants it judged */
    ENTRY_UNDECIDED, /* the row's versions were too many, or their keys could not be computed */
    ENTRY_NEEDED,
    ENTRY_STALE
} EntryState;

/* How far the row had got when its entry was judged. */
typedef struct RowProgress
{
    Lsn header_lsn;
    Lsn newest_lsn;
} RowProgress;

typedef struct Pruner
{
    Relation index;
    NeededQuery query;
    BufferAccessStrategy leaf_strategy;
    MemoryContext memory;      /* holds the pruner */
    MemoryContext leaf_memory; /* reset for each leaf */
    HTAB *long_rows;           /* the keys of rows with many needed versions, by TID */
    int64 long_row_bytes;      /* what such rows may still take; past it they stay undecided */
    TransactionId cutoff_xid;  /* of the leaf's stale entries */
    Leaf leaf;
    EntryState states[LEAF_MAX_ENTRIES];
    RowProgress progress[LEAF_MAX_ENTRIES];
} Pruner;

/* The caller holds RowExclusiveLock on the index, and locks no page during any of these calls. */
extern Pruner *prune_begin(Relation table, Relation index, TransactionId oldest_xmin,
                           int64 long_row_bytes);
extern void prune_end(Pruner *pruner);

/* Copies a leaf. All its entries start as ignored. */
extern void prune_read_leaf(Pruner *pruner, BlockNumber block);

/* Judges the leaf's suspects, and returns how many of them are stale. */
extern int prune_judge(Pruner *pruner);

/* Removes the stale entries, unless their rows have come to need them, and returns how many. */
extern int prune_remove(Pruner *pruner);

/* For a leaf that is about to split: removes its stale entries if a sample shows any. */
extern void prune_full_leaf(Relation table, Relation index, BlockNumber block);

/* Where a scan has met an entry that did not count. */
typedef struct Sighting
{
    BlockNumber leaf;
    ItemPointerData tid;
} Sighting;

/* Removes the stale entries of these rows from these leaves, if the index can be locked at once. */
extern void prune_sighted(Relation table, Relation index, Sighting *sightings, int count);

#endif
