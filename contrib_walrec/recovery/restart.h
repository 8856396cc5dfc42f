/*
 * Restart. The server's replay runs analysis and redo when it has WAL to replay; otherwise the
 * first process that needs the log runs analysis, since losers outlive a clean shutdown too.
 */
#ifndef WALREC_RECOVERY_RESTART_H
#define WALREC_RECOVERY_RESTART_H

#include "recovery/analysis.h"

#include "miscadmin.h"

extern const SharedArea restart_area;
extern bool restart_known_done;

/*
 * Opens the log if that is still to do. False if the cluster has no log, which it gets when a table
 * needs one, and also during pg_upgrade and salvage.
 */
extern bool restart_finish(bool create_log);

/* Call before any use of a walrec table. */
static inline void
restart_require(void)
{
    if (unlikely(!restart_known_done))
        restart_finish(true);
}

/* Enough for a reader. pg_upgrade scans the tables that it has restored, while they are empty. */
static inline void
restart_require_to_read(Relation relation)
{
    if (unlikely(!restart_known_done) &&
        !(IsBinaryUpgrade && RelationGetNumberOfBlocks(relation) == 0))
        restart_finish(true);
}

/* Runs analysis on a log that exists. */
extern DirtyTable *restart_analyse(void);

/* The server log's line for the redo pass. */
extern void restart_log_redo(void);

#endif
