/*
 * Turning history on and off, logging its points, and keeping the log that they need.
 *
 * While history is on, every checkpoint has a point in it. So the log from the last checkpoint on
 * has the newest point, and history is off if it has none.
 */
#ifndef WALREC_TXN_POINTS_H
#define WALREC_TXN_POINTS_H

#include "shared.h"
#include "txn/point_record.h"

extern const SharedArea points_area;

/* Whether writers must log what history needs. It holds before the first point is logged. */
extern bool points_are_wanted(void);

/* The newest point, or NO_LSN while history is off or has yet to begin. */
extern Lsn points_newest_lsn(void);

/* The oldest point that can be read at this time; none if there is no such point. */
extern HistoryPoint points_oldest_readable(TimestampTz now);

/* The log from this LSN on is kept for history. While that is off, it is the highest LSN. */
extern Lsn points_needed_lsn(void);

/*
 * Adopts this process's walrec.history, unless another has loaded the setting since, and logs the
 * point that begins or ends history. The log must be open, as for all that log a point.
 */
extern void points_follow_setting(void);

/*
 * Logs a point. Returns none if history is off, or if it cannot begin yet: then *awaited is the
 * transaction that must end first, which began to change a table while history was off.
 */
extern HistoryPoint points_log(TransactionId *awaited);

/* For a checkpoint that has logged its BEGIN_CHECKPOINT. */
extern void points_log_in_checkpoint(void);

/* The worker's task: logs a point when one is due, and lets go of what has grown too old. */
extern void points_keep_up(void);

/* In how many milliseconds that task must run again even if nothing is written, or -1. */
extern long points_longest_nap(void);

/* Makes a point due. It only sets a flag, so it is fit for the commit callback. */
extern void points_note_commit(void);

/* This transaction has changed a table's file or parent, and has logged no note of it. */
extern void points_note_unrecorded_change(void);

/* For analysis and replay, which thus learn of the newest point. */
extern void points_note_record(const LogRecord *record);

/* On a standby that has replayed no point: looks for the newest from this checkpoint on. */
extern void points_search_log(Lsn checkpoint_lsn);

#endif
