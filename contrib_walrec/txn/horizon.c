#include "txn/horizon.h"

#include "access/xlogrecovery.h"
#include "access/xlogutils.h"
#include "storage/procarray.h"

#include "log/segment.h"
#include "txn/txn_table.h"
#include "txn/writers_by_database.h"

#define MAX_MARKS 256
#define COMPARABLE_XIDS (UINT64CONST(1) << 30)

typedef struct HorizonState
{
    HorizonLsns lsns;

    /* Under LOCK_HORIZON: the horizon, then marks waiting to become it, oldest first. */
    int count;
    HorizonMark marks[MAX_MARKS];

    pg_atomic_uint64 next_xid; /* of marks[0], for readers that hold a page lock */
} HorizonState;

HorizonLsns *horizon_lsns;
static HorizonState *state;

HorizonMark
horizon_mark(void)
{
    HorizonMark mark;

    shared_lock(LOCK_HORIZON, LW_SHARED);
    mark = state->marks[0];
    shared_unlock(LOCK_HORIZON);
    return mark;
}

/* For an xid that is in use. Invalid stands for the next one. */
static FullTransactionId
with_epoch(TransactionId xid)
{
    FullTransactionId next = ReadNextFullTransactionId();

    if (!TransactionIdIsValid(xid))
        return next;
    return FullTransactionIdFromU64(next.value - (uint32) (XidFromFullTransactionId(next) - xid));
}

/* The oldest xmin of any snapshot, slot or standby. A logical slot's catalog xmin is no matter. */
static FullTransactionId
oldest_snapshot_xid(void)
{
    TransactionId xmin;
    TransactionId catalog_xmin;

    GetReplicationHorizons(&xmin, &catalog_xmin);
    return with_epoch(xmin);
}

static void
add_mark(HorizonMark mark)
{
    HorizonMark *last = &state->marks[state->count - 1];

    if (mark.lsn <= last->lsn)
    {
        if (mark.lsn == last->lsn && FullTransactionIdFollows(mark.oldest_xid, last->oldest_xid))
            last->oldest_xid = mark.oldest_xid;
        return;
    }
    if (state->count == MAX_MARKS)
    {
        state->count /= 2;
        for (int i = 1; i < state->count; i++)
            state->marks[i] = state->marks[i + i];
    }
    state->marks[state->count++] = mark;
}

static void
publish(int passed)
{
    state->count -= passed;
    memmove(state->marks, state->marks + passed, sizeof(HorizonMark) * state->count);
    pg_atomic_write_u64(&state->next_xid, state->marks[0].next_xid.value);
    pg_write_barrier();
    pg_atomic_write_u64(&horizon_lsns->horizon, state->marks[0].lsn);
}

static void
advance(HorizonMark mark, Lsn settled, FullTransactionId oldest_snapshot)
{
    int passed = 0;

    shared_lock(LOCK_HORIZON, LW_EXCLUSIVE);
    pg_atomic_write_u64(&horizon_lsns->settled, Max(settled, settled_lsn()));
    add_mark(mark);
    while (passed + 1 < state->count && state->marks[passed + 1].lsn <= settled &&
           FullTransactionIdPrecedesOrEquals(state->marks[passed + 1].next_xid, oldest_snapshot))
        passed++;
    publish(passed);
    shared_unlock(LOCK_HORIZON);
}

void
horizon_advance(void)
{
    HorizonMark mark;
    Lsn settled;

    /* In this order, each xid bounds the records on its side of the LSN. */
    mark.oldest_xid = oldest_snapshot_xid();
    mark.lsn = log_insert_lsn();
    mark.next_xid = ReadNextFullTransactionId();

    /* A snapshot that is taken after this sees all that has settled, so the search comes second. */
    settled = txn_table_oldest_lsn(false, NULL);
    advance(mark, settled,
            deferred_cleanup_age > 0
                ? mark.oldest_xid
                : with_epoch(oldest_xmin_of_databases_written_since(horizon_lsn())));
}

void
horizon_restore(HorizonMark mark, Lsn settled)
{
    shared_lock(LOCK_HORIZON, LW_EXCLUSIVE);
    pg_atomic_write_u64(&horizon_lsns->settled, settled);
    state->count = 1;
    state->marks[0] = mark;
    publish(0);
    shared_unlock(LOCK_HORIZON);
}

void
horizon_follow(HorizonMark mark, Lsn settled)
{
    if (standbyState == STANDBY_SNAPSHOT_READY && reachedConsistency && horizon_lsn() != NO_LSN)
        advance(mark, settled, oldest_snapshot_xid());
    else
        horizon_restore(mark, settled);
}

static TransactionId
comparable_xid(RowVersion version)
{
    FullTransactionId bound;
    TransactionId newest;

    if (version.lsn >= horizon_lsn())
        return version.xid;
    pg_read_barrier();
    bound = FullTransactionIdFromU64(pg_atomic_read_u64(&state->next_xid));
    if (version.lsn == NO_LSN || ReadNextFullTransactionId().value - bound.value > COMPARABLE_XIDS)
        return InvalidTransactionId;

    /* An xid that is not shortly before the bound has wrapped, and nobody can miss it. */
    newest = XidFromFullTransactionId(bound);
    return (uint32) (newest - version.xid) <= COMPARABLE_XIDS / 2 ? version.xid
                                                                  : InvalidTransactionId;
}

bool
horizon_is_ancient(RowVersion version)
{
    return !TransactionIdIsValid(comparable_xid(version));
}

void
horizon_raise_cutoff(TransactionId *cutoff, RowVersion version)
{
    TransactionId xid = comparable_xid(version);

    if (TransactionIdFollows(xid, *cutoff))
        *cutoff = xid;
}

static Size
area_size(void)
{
    return sizeof(HorizonState);
}

static void
area_attach(void *memory)
{
    state = memory;
    state->count = 1;
    horizon_lsns = &state->lsns;
    pg_atomic_init_u64(&horizon_lsns->horizon, NO_LSN);
    pg_atomic_init_u64(&horizon_lsns->settled, NO_LSN);
    pg_atomic_init_u64(&state->next_xid, 0);
}

const SharedArea horizon_area = {"walrec horizon", area_size, area_attach};
