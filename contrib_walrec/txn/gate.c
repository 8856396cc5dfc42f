#include "txn/gate.h"

#include "storage/lock.h"

#include "log/segment.h"

static volatile bool *closed; /* by gate, written under LOCK_TRANSACTIONS */

static LOCKTAG
gate_tag(Gate gate)
{
    LOCKTAG tag;

    SET_LOCKTAG_OBJECT(tag, InvalidOid, LOG_DATABASE_OID, gate + 1, 0);
    return tag;
}

static void
set_closed(Gate gate, bool value)
{
    shared_lock(LOCK_TRANSACTIONS, LW_EXCLUSIVE);
    closed[gate] = value;
    shared_unlock(LOCK_TRANSACTIONS);
}

void
gate_close(Gate gate)
{
    LOCKTAG tag = gate_tag(gate);

    LockAcquire(&tag, ExclusiveLock, false, false);
    set_closed(gate, true);
}

void
gate_open(Gate gate)
{
    LOCKTAG tag = gate_tag(gate);

    set_closed(gate, false);
    LockRelease(&tag, ExclusiveLock, false);
}

bool
gate_is_closed(Gate gate)
{
    return closed[gate];
}

void
gate_pass(Gate gate)
{
    LOCKTAG tag;

    if (!gate_is_closed(gate))
        return;
    tag = gate_tag(gate);
    LockAcquire(&tag, ShareLock, false, false);

    /* A checkpoint that failed lost its lock in the abort, and left the flag set. */
    set_closed(gate, false);
    LockRelease(&tag, ShareLock, false);
}

static Size
area_size(void)
{
    return sizeof(bool) * GATE_COUNT;
}

static void
area_attach(void *memory)
{
    closed = memory;
}

const SharedArea gate_area = {"walrec gates", area_size, area_attach};
