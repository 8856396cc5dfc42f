/*
 * All that walrec knows of the insides of the server's B-tree: the entry that a scan is at, looking
 * up one entry, and reading and deleting the entries of a leaf.
 *
 * An entry is a key and a TID. A deduplicated tuple holds several entries.
 */
#ifndef WALREC_INDEX_BTREE_H
#define WALREC_INDEX_BTREE_H

#include "index/key.h"

#include "access/relscan.h"
#include "access/tableam.h"

#define LEAF_MAX_ENTRIES ((int) (BLCKSZ / sizeof(ItemPointerData)))

typedef struct Entry
{
    IndexTuple tuple; /* for its key only */
    ItemPointerData tid;
    OffsetNumber offset;
} Entry;

/* A private copy of a leaf, with its entries in order. Killed ones are left out. */
typedef struct Leaf
{
    BlockNumber block;
    BlockNumber next; /* InvalidBlockNumber after the last */
    int count;
    Entry entries[LEAF_MAX_ENTRIES];
    PGAlignedBlock page;
} Leaf;

typedef enum EntryMatch
{
    ENTRY_ABSENT,
    ENTRY_IDENTICAL,
    ENTRY_ONLY_EQUAL /* it has the key's place, but an index-only scan would return other bytes */
} EntryMatch;

typedef struct Probe
{
    EntryMatch match;
    BlockNumber leaf; /* where the entry is or belongs; invalid if the index is empty */
    bool leaf_is_full;
} Probe;

/* Decides, with the leaf locked exclusively, whether the entry at this position may still go. */
typedef bool (*EntryVetter)(int position, void *argument);

typedef struct Removal
{
    const Leaf *leaf;
    const int *positions; /* of the entries in the copy, ascending */
    int count;
    TransactionId cutoff_xid; /* standby snapshots that do not see it may need these entries */
    EntryVetter vet;
    void *argument;
} Removal;

/* Makes a scan keep its entries' keys, without the pin that an index-only scan holds as well. */
extern void btree_keep_keys(IndexScanDesc scan);

/* The entry that such a scan has just returned, and the leaf that it was read from. */
extern IndexTuple btree_scan_entry(IndexScanDesc scan, BlockNumber *leaf);

/* The pd_lsn that a B-tree scan's leaf had when it was read. Zero if not known or no such scan. */
extern XLogRecPtr btree_scan_position(IndexScanDesc scan);

/* Whether the B-tree can be told that the row of the scan's entry is dead. */
extern bool btree_accepts_hint(IndexScanDesc scan);

/* Whether two of this index's keys can be equal without being identical. */
extern bool btree_has_lookalikes(Relation index);

/*
 * Looks for the entry with an equal key and this TID. If the caller is going to use an identical
 * one instead of inserting its own, SERIALIZABLE learns of that as it would of the insert.
 */
extern Probe btree_probe(Relation table, Relation index, const IndexKey *key, ItemPointerData tid,
                         bool for_insert);

/* InvalidBlockNumber if the index has none. */
extern BlockNumber btree_first_leaf(Relation index);

/* A block that has stopped being a leaf gives no entries. */
extern void btree_read_leaf(Relation index, BlockNumber block, BufferAccessStrategy strategy,
                            Leaf *leaf);

/*
 * Deletes those of the entries that are still on the leaf and pass the vetting, and returns how
 * many. The caller holds RowExclusiveLock on the index.
 */
extern int btree_remove(Relation table, Relation index, const Removal *removal);

/* For the table's deletion callback: true, with the cutoff, if btree_remove() made the request. */
extern bool btree_request_is_vetted(const TM_IndexDeleteOp *request, TransactionId *cutoff_xid);

#endif
