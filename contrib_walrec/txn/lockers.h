/*
 * Row locks. Each record on a row's chain repeats the lockers that were running when it was
 * written, so the newest record alone tells who holds the row. A lock ends with its xid.
 */
#ifndef WALREC_TXN_LOCKERS_H
#define WALREC_TXN_LOCKERS_H

#include "page/layout.h"

#include "nodes/lockoptions.h"

/* As stored: the xid, then the mode in a byte. */
#define LOCKER_SIZE 5

/* What fits in a record beside the two largest images. */
#define MAX_LOCKERS 2800

typedef struct Locker
{
    TransactionId xid;
    LockTupleMode mode;
} Locker;

typedef struct Lockers
{
    int count;
    char bytes[MAX_LOCKERS * LOCKER_SIZE];
} Lockers;

static inline Locker
locker_at(const char *bytes, int index)
{
    const char *entry = bytes + (Size) index * LOCKER_SIZE;
    Locker locker = {.mode = (LockTupleMode) (entry[sizeof(TransactionId)] & 3)};

    memcpy(&locker.xid, entry, sizeof(locker.xid));
    return locker;
}

static inline Bytes
lockers_bytes(const Lockers *lockers)
{
    return (Bytes){lockers->bytes, lockers->count * LOCKER_SIZE};
}

/* The row's lockers that are still running, this transaction included. */
extern void lockers_read(const char *row, Lockers *lockers);

/* The first of those, or an invalid xid. */
extern TransactionId lockers_first(const char *row);

extern void lockers_add(Lockers *lockers, Locker locker);

/* Forgets this xid's locks up to this strength, which a newer lock or write of its implies. */
extern void lockers_drop(Lockers *lockers, TransactionId xid, LockTupleMode strongest);

/* Whether one of these locks, running or not, is FOR UPDATE. */
extern bool lockers_exclude_key_share(Bytes lockers);

/*
 * Whom a request in this mode waits for first: the oldest of the writer, which may be invalid, and
 * of the other transactions' running lockers that conflict. Invalid if there is nobody.
 *
 * The order is heap's, and it matters. The server makes a wait for a released subtransaction last
 * until the top transaction ends, whereas a wait for the savepoint around it, whose xid is older,
 * ends with ROLLBACK TO.
 */
extern TransactionId lockers_oldest_in_the_way(Bytes lockers, LockTupleMode mode,
                                               TransactionId writer);

#endif
