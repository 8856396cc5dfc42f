#include "txn/lockers.h"

#include "access/xact.h"
#include "storage/procarray.h"

#include "log/read.h"
#include "txn/horizon.h"

/* The locks that the row's newest record lists, some of which may have ended. Use them at once. */
static Bytes
listed_lockers(const char *row)
{
    RowVersion header = row_header(row);
    const LogRecord *record;

    /* A running locker's own record holds the settled LSN below every record that lists it. */
    if (!(header.flags & ROW_LOCKERS) || header.lsn < settled_lsn() ||
        (record = log_read_often(header.lsn)) == NULL)
        return (Bytes){NULL, 0};
    return record->lockers;
}

void
lockers_read(const char *row, Lockers *lockers)
{
    Bytes listed = listed_lockers(row);

    lockers->count = 0;
    for (int i = 0; i < listed.size / LOCKER_SIZE; i++)
        if (TransactionIdIsInProgress(locker_at(listed.data, i).xid))
            lockers_add(lockers, locker_at(listed.data, i));
}

TransactionId
lockers_first(const char *row)
{
    Bytes listed = listed_lockers(row);

    for (int i = 0; i < listed.size / LOCKER_SIZE; i++)
        if (TransactionIdIsInProgress(locker_at(listed.data, i).xid))
            return locker_at(listed.data, i).xid;
    return InvalidTransactionId;
}

void
lockers_add(Lockers *lockers, Locker locker)
{
    char *entry = lockers->bytes + (Size) lockers->count * LOCKER_SIZE;

    if (lockers->count == MAX_LOCKERS)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("a walrec row cannot have more than %d locks at one time", MAX_LOCKERS));
    *put_bytes(entry, &locker.xid, sizeof(locker.xid)) = (char) locker.mode;
    lockers->count++;
}

void
lockers_drop(Lockers *lockers, TransactionId xid, LockTupleMode strongest)
{
    int count = lockers->count;

    lockers->count = 0;
    for (int i = 0; i < count; i++)
    {
        Locker locker = locker_at(lockers->bytes, i);

        if (locker.xid != xid || locker.mode > strongest)
            lockers_add(lockers, locker);
    }
}

static bool
lock_modes_conflict(LockTupleMode a, LockTupleMode b)
{
    /* KEY SHARE is 0, SHARE 1, NO KEY UPDATE 2 and UPDATE 3. */
    return a + b >= LockTupleExclusive;
}

bool
lockers_exclude_key_share(Bytes lockers)
{
    for (int i = 0; i < lockers.size / LOCKER_SIZE; i++)
        if (locker_at(lockers.data, i).mode == LockTupleExclusive)
            return true;
    return false;
}

TransactionId
lockers_oldest_in_the_way(Bytes lockers, LockTupleMode mode, TransactionId writer)
{
    TransactionId oldest = writer;

    for (int i = 0; i < lockers.size / LOCKER_SIZE; i++)
    {
        Locker locker = locker_at(lockers.data, i);

        if (lock_modes_conflict(locker.mode, mode) &&
            (!TransactionIdIsValid(oldest) || TransactionIdPrecedes(locker.xid, oldest)) &&
            !TransactionIdIsCurrentTransactionId(locker.xid) &&
            TransactionIdIsInProgress(locker.xid))
            oldest = locker.xid;
    }
    return oldest;
}
