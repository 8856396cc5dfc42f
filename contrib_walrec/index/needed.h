/* The versions of a row that a snapshot or an undo may still need, as far as one index cares. */
#ifndef WALREC_INDEX_NEEDED_H
#define WALREC_INDEX_NEEDED_H

#include "index/key.h"
#include "row/visibility.h"

typedef struct NeededQuery
{
    Relation table;
    List *inputs;              /* from index_inputs() */
    TransactionId oldest_xmin; /* the walk ends at a version that all snapshots from here on see */
    Lsn seen_lsn;              /* or at a committed version below this LSN */
    Lsn known_lsn;             /* if set, it ends only at this version, which it leaves out */
    uint64 max_steps;          /* zero for no limit */
    uint64 max_bytes;          /* of the versions walked; zero for no limit */
    bool only_if_marked;       /* an unmarked row gives its header alone */
    bool skip_running;         /* leaves out what other transactions have yet to commit */
} NeededQuery;

typedef struct Needed
{
    /*
     * Copies, newest first, each with the xid that replaced it as its xmax. Of consecutive versions
     * with the same inputs, only the newest is listed.
     */
    List *versions;
    bool complete;     /* false if the walk met a limit, or the end of the retained log */
    RowVersion header; /* the row's own; zero if the slot has no row */
    Lsn newest_lsn;    /* of the newest version that is not aborted */
    RowVersion seen;   /* the version that all snapshots see, if there is one */
    uint64 bytes;      /* of the versions walked, with what it takes to keep them */
} Needed;

/* Leaves the row's page pinned in *page, and unlocked. Runs none of the user's code. */
extern Needed needed_versions(const NeededQuery *query, TablePage *page, ItemPointerData tid);

/*
 * The error for rebuilding an index while a marked row's past has left the log. An old snapshot
 * would miss the row, where it should be told that it is too old.
 */
pg_noreturn extern void needed_report_lost(Relation table);

#endif
