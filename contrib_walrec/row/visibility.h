/* Which version of a row a reader gets. The caller holds the page lock. */
#ifndef WALREC_ROW_VISIBILITY_H
#define WALREC_ROW_VISIBILITY_H

#include "row/tid.h"
#include "txn/version.h"

#include "executor/tuptable.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

/*
 * Walks to the version that a snapshot of any type sees; false if it sees none or a deletion.
 * With a relation, SERIALIZABLE learns of each writer that is passed over.
 */
extern bool visibility_find(VersionWalk *walk, const char *row, Snapshot snapshot,
                            Relation serializable);

/*
 * The same for a slot of a share-locked page, which a long walk unlocks for a while. Returns where
 * the row then is, or NULL.
 */
extern const char *visibility_walk_on_page(VersionWalk *walk, Relation relation,
                                           const TablePage *page, int slot, Snapshot snapshot);

/* The same, but the walk is brief if the row's header settles all that the statement asks. */
extern const char *visibility_find_on_page(VersionWalk *walk, Relation relation,
                                           const TablePage *page, int slot, Snapshot snapshot);

/* Walks to the version that a tag names. The snapshot may be NULL. */
extern bool visibility_find_named(VersionWalk *walk, const char *row, TidTag tag,
                                  Snapshot snapshot);

/* Walks past aborted versions. False if the row's very insert was aborted. */
extern bool visibility_skip_aborted(VersionWalk *walk, const char *row, Fate *fate);

/*
 * Takes SERIALIZABLE's lock on a row that was read. The page must still be locked: a writer that
 * got in between would neither find this lock nor have been seen by the reader.
 */
extern void visibility_lock_predicate(Relation relation, ItemPointerData tid, RowVersion version,
                                      Snapshot snapshot);

/* The active snapshot, if there is one that can name a version. */
extern Snapshot visibility_active_snapshot(void);

/* Whether the row is deleted for every present and future snapshot. */
extern bool visibility_is_dead(const char *row, GlobalVisState *horizon);

/* Makes a heap tuple of the walk's version, system columns and all; returns its length. */
extern uint32 version_to_tuple(const VersionWalk *walk, const char *row, ItemPointerData tid,
                               HeapTupleHeader out);
extern HeapTuple version_copy_tuple(const VersionWalk *walk, const char *row, Relation relation,
                                    ItemPointerData tid);

/* The slot gets the TID without its tag, and owns the copy: the page may change once unlocked. */
extern void version_to_slot(const VersionWalk *walk, const char *row, Relation relation,
                            ItemPointerData tid, TupleTableSlot *slot);

#endif
