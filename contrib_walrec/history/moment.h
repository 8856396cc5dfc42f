/* Finding the history point for a time or a transaction, and saying why there is none. */
#ifndef WALREC_HISTORY_MOMENT_H
#define WALREC_HISTORY_MOMENT_H

#include "txn/point_record.h"

/* Refuses salvage mode. */
extern void moment_require_log(void);

/* Opens the log. It is an error if history is off or has no point yet. */
extern void moment_require_history(void);

/* The last point not after this time. It is an error if that cannot be read. */
extern HistoryPoint moment_at(TimestampTz time);

/* The last point before a transaction ended. It is an error if that cannot be read. */
extern HistoryPoint moment_before_end_of(FullTransactionId xid);

/* The first point after the end of a record's transaction; none if there is none yet. */
extern HistoryPoint moment_after(Lsn lsn, TransactionId top_xid);

/* The error for what the log no longer has. It gives the oldest readable time. */
pg_noreturn extern void moment_report_discarded(void);

/* The error for reading a table as of a point that this record's transaction has cut off. */
pg_noreturn extern void moment_report_barrier(const char *table, const char *reason, Lsn lsn,
                                              TransactionId top_xid);

#endif
