/*
 * What every process must know about the marks of a table's rows (ROW_MARKED).
 *
 * A scan works from copies of index entries, so it may still hold a stale one after VACUUM has
 * removed it and cleared the row's mark. A bitmap has no pin that would make VACUUM wait, and a
 * standby's replay waits for none. So clearings are announced here, and a scan that began before
 * one treats all of the table's rows as marked.
 *
 * Tables share slots by a hash, which only makes a scan test more than it has to.
 */
#ifndef WALREC_TXN_MARKS_H
#define WALREC_TXN_MARKS_H

#include "shared.h"

#include "access/transam.h"
#include "port/atomics.h"
#include "utils/snapshot.h"

extern const SharedArea marks_area;

/* Call after the stale entries are gone, and before the table's page changes. */
extern void marks_announce_clearing(RelFileLocator file);

/* A counter that grows with each announcement. */
extern pg_atomic_uint64 *marks_clearings(RelFileLocator file);

/* Whether an announcement may have come after this MVCC snapshot was taken. */
extern bool marks_cleared_since(RelFileLocator file, Snapshot snapshot);

/*
 * The server's oldest xmin can move backwards, although no snapshot does. So that a check of the
 * indexes knows which versions they must still serve, whoever drops entries by it notes it here.
 */
extern void marks_note_oldest_xmin(RelFileLocator file, TransactionId oldest_xmin);
extern TransactionId marks_raise_oldest_xmin(RelFileLocator file, TransactionId oldest_xmin);

#endif
