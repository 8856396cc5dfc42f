#include "txn/writers_by_database.h"

#include "miscadmin.h"
#include "storage/proc.h"
#include "storage/procarray.h"

#include "log/segment.h"

/* Databases that share a place only hold each other back. */
#define PLACES 1021

typedef struct Writers
{
    pg_atomic_uint64 known_since; /* who wrote before the server started is not known */
    pg_atomic_uint64 written_to[PLACES];
} Writers;

static Writers *writers;

void
database_note_writer(void)
{
    pg_atomic_uint64 *place = &writers->written_to[MyDatabaseId % PLACES];
    Lsn known = pg_atomic_read_u64(place);
    Lsn end = log_insert_lsn();

    while (known < end && !pg_atomic_compare_exchange_u64(place, &known, end))
        continue;
}

bool
database_was_written_since(Oid database, Lsn lsn)
{
    return !OidIsValid(database) || lsn < pg_atomic_read_u64(&writers->known_since) ||
           lsn < pg_atomic_read_u64(&writers->written_to[database % PLACES]);
}

TransactionId
oldest_xmin_of_databases_written_since(Lsn lsn)
{
    Lsn unknown = PG_UINT64_MAX;
    TransactionId oldest;
    TransactionId slot_xmin;
    TransactionId catalog_xmin;

    pg_atomic_compare_exchange_u64(&writers->known_since, &unknown, log_insert_lsn());

    /* The slots before and after, so that no xmin passes between one and a process unseen. */
    ProcArrayGetReplicationSlotXmin(&oldest, &catalog_xmin);
    LWLockAcquire(ProcArrayLock, LW_SHARED);
    for (uint32 i = 0; i < ProcGlobal->allProcCount; i++)
    {
        const volatile PGPROC *process = &ProcGlobal->allProcs[i];
        TransactionId xmin = process->xmin;
        uint8 flags = process->statusFlags;

        /* A WAL sender that has exited leaves its standby's xmin behind. */
        if (TransactionIdIsNormal(xmin) && TransactionIdOlder(oldest, xmin) != oldest &&
            BackendPidGetProcWithLock(process->pid) == process &&
            !(flags & (PROC_IN_VACUUM | PROC_IN_LOGICAL_DECODING)) &&
            database_was_written_since(
                flags & PROC_AFFECTS_ALL_HORIZONS ? InvalidOid : process->databaseId, lsn))
            oldest = TransactionIdOlder(oldest, xmin);
    }
    LWLockRelease(ProcArrayLock);
    ProcArrayGetReplicationSlotXmin(&slot_xmin, &catalog_xmin);
    return TransactionIdOlder(oldest, slot_xmin);
}

static Size
area_size(void)
{
    return sizeof(Writers);
}

static void
area_attach(void *memory)
{
    writers = memory;
    pg_atomic_init_u64(&writers->known_since, PG_UINT64_MAX);
    for (int i = 0; i < PLACES; i++)
        pg_atomic_init_u64(&writers->written_to[i], NO_LSN);
}

const SharedArea writers_by_database_area = {"walrec writers by database", area_size, area_attach};
