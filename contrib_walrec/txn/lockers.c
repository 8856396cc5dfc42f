#include "txn/lockers.h"

#include "storage/procarray.h"

#include "log/read.h"
#include "txn/horizon.h"

static void
read_running(Lsn lsn, Lockers *lockers)
{
    RecordBuffer buffer;
    LogRecord record;

    if (!log_read_retained(lsn, &record, &buffer))
        return;
    for (int i = 0; i < record.lockers.size / LOCKER_SIZE; i++)
    {
        Locker locker = locker_at(record.lockers.data, i);

        if (TransactionIdIsInProgress(locker.xid))
            lockers_add(lockers, locker);
    }
}

void
lockers_read(const char *row, Lockers *lockers)
{
    RowVersion header = row_header(row);

    /* A running locker's own record holds the settled LSN below every record that lists it. */
    lockers->count = 0;
    if ((header.flags & ROW_LOCKERS) && header.lsn >= settled_lsn())
        read_running(header.lsn, lockers);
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

bool
lock_modes_conflict(LockTupleMode a, LockTupleMode b)
{
    /* KEY SHARE is 0, SHARE 1, NO KEY UPDATE 2 and UPDATE 3. */
    return a + b >= LockTupleExclusive;
}
