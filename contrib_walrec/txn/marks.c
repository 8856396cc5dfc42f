#include "txn/marks.h"

#include "common/hashfn.h"

#define TABLE_SLOTS 4096

/* The xids are full ones, and only grow. */
typedef struct TableMarks
{
    pg_atomic_uint64 clearings;
    pg_atomic_uint64 next_xid_at_clearing;
    pg_atomic_uint64 oldest_xmin;
} TableMarks;

static TableMarks *tables;

static inline TableMarks *
marks_of(RelFileLocator file)
{
    return &tables[(murmurhash32(file.dbOid) + file.relNumber) % TABLE_SLOTS];
}

static void
raise_to(pg_atomic_uint64 *shared, uint64 value)
{
    uint64 seen = pg_atomic_read_u64(shared);

    while (seen < value && !pg_atomic_compare_exchange_u64(shared, &seen, value))
        continue;
}

/* For an xid that is not in the future, and that some snapshot keeps from wrapping around. */
static uint64
widen(TransactionId xid)
{
    FullTransactionId next = ReadNextFullTransactionId();

    return next.value - (uint32) (XidFromFullTransactionId(next) - xid);
}

void
marks_announce_clearing(RelFileLocator file)
{
    TableMarks *marks = marks_of(file);

    raise_to(&marks->next_xid_at_clearing, ReadNextFullTransactionId().value);
    pg_atomic_fetch_add_u64(&marks->clearings, 1);
}

pg_atomic_uint64 *
marks_clearings(RelFileLocator file)
{
    return &marks_of(file)->clearings;
}

/* A snapshot's xmax is never above the next xid of the moment at which it was taken. */
bool
marks_cleared_since(RelFileLocator file, Snapshot snapshot)
{
    uint64 next_xid = pg_atomic_read_u64(&marks_of(file)->next_xid_at_clearing);

    return next_xid != 0 &&
           TransactionIdPrecedesOrEquals(snapshot->xmax, (TransactionId) next_xid) &&
           widen(snapshot->xmax) <= next_xid;
}

void
marks_note_oldest_xmin(RelFileLocator file, TransactionId oldest_xmin)
{
    raise_to(&marks_of(file)->oldest_xmin, widen(oldest_xmin));
}

TransactionId
marks_raise_oldest_xmin(RelFileLocator file, TransactionId oldest_xmin)
{
    uint64 noted = pg_atomic_read_u64(&marks_of(file)->oldest_xmin);

    return noted > widen(oldest_xmin) ? (TransactionId) noted : oldest_xmin;
}

static Size
area_size(void)
{
    return sizeof(TableMarks) * TABLE_SLOTS;
}

static void
area_attach(void *memory)
{
    tables = memory;
    for (int i = 0; i < TABLE_SLOTS; i++)
    {
        pg_atomic_init_u64(&tables[i].clearings, 0);
        pg_atomic_init_u64(&tables[i].next_xid_at_clearing, 0);
        pg_atomic_init_u64(&tables[i].oldest_xmin, 0);
    }
}

const SharedArea marks_area = {"walrec marks", area_size, area_attach};
