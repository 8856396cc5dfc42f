/*
 * Noticing that pg_resetwal has thrown away WAL which was still needed. The log and the tables may
 * then each hold changes that the other lacks, and nothing in them shows it.
 *
 * A flag stands in the log's directory from the log's first use until a clean shutdown. A start
 * that finds it beside a WAL fresh from pg_resetwal raises a second flag, which stays.
 */
#ifndef WALREC_RECOVERY_WAL_RESET_H
#define WALREC_RECOVERY_WAL_RESET_H

#include "compat.h"

/* Call at each start, before the server has written any WAL. */
extern void wal_reset_at_start(void);

/* Call before the log first changes. */
extern void wal_reset_note_use(void);

/* The next xid as the reset left it, or InvalidTransactionId if there has been none. */
extern TransactionId wal_reset_xid(void);

/* Fails if there has been one. */
extern void wal_reset_refuse(void);

#endif
