/*
 * Which databases have written since the horizon. A snapshot reads only its own database's rows,
 * so one in any other database has no use for the log from there on.
 */
#ifndef WALREC_TXN_WRITERS_BY_DATABASE_H
#define WALREC_TXN_WRITERS_BY_DATABASE_H

#include "log/record.h"
#include "shared.h"

extern const SharedArea writers_by_database_area;

/* Call before this backend's transaction stops holding the settled LSN back. Cannot fail. */
extern void database_note_writer(void);

/*
 * Whether a transaction that has ended may have written there, at or after this LSN. It errs
 * towards yes, and says yes for InvalidOid, which stands for all databases.
 */
extern bool database_was_written_since(Oid database, Lsn lsn);

/* The oldest xmin among the snapshots, slots and standbys that this leaves. Invalid if none. */
extern TransactionId oldest_xmin_of_databases_written_since(Lsn lsn);

#endif
