/*
 * VACUUM's work on marked rows: it collects them, sweeps their stale entries out of each B-tree,
 * and then clears the marks of those that are left with the entries of one version alone.
 */
#ifndef WALREC_INDEX_SWEEP_H
#define WALREC_INDEX_SWEEP_H

#include "page/buffer.h"

#include "access/genam.h"

typedef struct Sweep Sweep;

typedef struct SweepTotals
{
    int64 entries_removed;
    int64 marks_cleared;
    int64 marks_kept;
    int64 entries_left; /* of rows that keep their marks: an estimate, at least one a row */
} SweepTotals;

/* max_bytes bounds the list of rows, and again what is kept of their versions. */
extern Sweep *sweep_begin(Relation table, TransactionId oldest_xmin, BufferAccessStrategy strategy,
                          int64 max_bytes);
extern SweepTotals sweep_end(Sweep *sweep);

/* Notes the marked rows of a locked page. Pages must come in ascending order. */
extern void sweep_collect(Sweep *sweep, const TablePage *page);
extern bool sweep_is_empty(const Sweep *sweep);
extern bool sweep_is_full(const Sweep *sweep);

/*
 * Stands in for index_bulk_delete(), and must be called for every index that is ready for inserts.
 * is_dead is NULL if no row is dead.
 */
extern IndexBulkDeleteResult *sweep_index(Sweep *sweep, IndexVacuumInfo *info,
                                          IndexBulkDeleteResult *result,
                                          IndexBulkDeleteCallback is_dead, void *argument);

/* After the indexes: a TID on each block with a mark that may be cleared, in a new array. */
extern ItemPointerData *sweep_clearable_blocks(const Sweep *sweep, int *count);

/* Clears those marks on one of those blocks, which is locked exclusively. */
extern void sweep_clear_marks(Sweep *sweep, const TablePage *page);

/* Empties the list, once every such block has had its turn. */
extern void sweep_end_round(Sweep *sweep);

/* Reads every page that is not all-visible, until it finds a marked row. */
extern bool table_has_marked_rows(Relation table);

#endif
