/* Giving up the log that no redo, undo or snapshot needs, a whole segment at a time. */
#ifndef WALREC_RECOVERY_DISCARD_H
#define WALREC_RECOVERY_DISCARD_H

#include "txn/horizon.h"

/* Advances the horizon, then discards what it can. */
extern void discard_log(void);

/* Makes the horizon durable and known to standbys. relfrozenxid may not pass what this returns. */
extern HorizonMark discard_publish_horizon(void);

/* Stops serving records below oldest_lsn, and unlinks their segments. */
extern void discard_segments(Lsn oldest_lsn);

/* In words, palloc'd: what keeps the oldest retained record. */
extern char *discard_describe_holder(void);

/* Warns when a transaction or snapshot holds much log, and again each time that doubles. */
extern void discard_warn_of_holder(uint64 much);

#endif
