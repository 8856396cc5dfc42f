/*
 * An update that changes indexed columns, and keeps its row in place all the same.
 *
 * The indexes whose key changes get an entry with the same TID, and their old entries stay for old
 * snapshots and for undo. The row is marked, which tells readers to test the entry that they came
 * by. Two rules hold in every B-tree:
 *
 * - Each version that a snapshot may need has an entry with exactly its key.
 * - No two entries have equal keys and the same TID.
 */
#ifndef WALREC_INDEX_REKEY_H
#define WALREC_INDEX_REKEY_H

#include "index/key.h"

/* A zeroed one stands for an update that has to move its row. */
typedef struct Rekey
{
    bool stays;
    bool marks; /* some index's key changes */

    /*
     * The plan counts on the row having no entries beyond those it had. So it falls if the LSN in
     * the row's header changes, as it does even with an update that is then undone.
     */
    bool needs_same_entries;

    MemoryContext memory;
    List *additions;
} Rekey;

/*
 * Works out whether the row can stay, given the indexes that read a changed column. The old row has
 * its TID in t_self. No page may be locked.
 */
extern void rekey_plan(Rekey *rekey, Relation table, const List *indexes, HeapTuple old,
                       HeapTuple new, bool marked);

/* Adds the entries, once the row has been written and marked and its page let go. */
extern void rekey_add_entries(const Rekey *rekey, Relation table, ItemPointerData tid);

extern void rekey_end(Rekey *rekey);

#endif
