#include "history.h"

#include "storage/procarray.h"

#include "log/segment.h"
#include "page/change.h"
#include "txn/horizon.h"
#include "writer.h"

#define MAX_STEPS 250

typedef struct ModelRow
{
    const ModelVersion *newest;
    TransactionId lockers[MAX_TRANSACTIONS];
} ModelRow;

static ModelRow rows[PAGE_MAX_SLOTS + 1];
static TransactionId next_xid;
static int max_body_size;

const ModelVersion *
history_row(int slot)
{
    return rows[slot].newest;
}

bool
history_is_locked(int slot, const Txn *txn)
{
    return txn->state != TXN_FREE && rows[slot].lockers[txn - engine.transactions] == txn->xid;
}

static bool
may_be_purged(const ModelVersion *version)
{
    return version->deleted && version->lsn < settled_lsn();
}

static void
add_version(int slot, Bytes body, bool deleted)
{
    ModelVersion *version = unit_alloc(sizeof(ModelVersion));

    *version = (ModelVersion){engine.current->chain.last_lsn, engine.current->xid, deleted, body,
                              rows[slot].newest};
    rows[slot].newest = version;
}

static void
add_row(int slot, Bytes body)
{
    CHECK(rows[slot].newest == NULL || may_be_purged(rows[slot].newest));
    rows[slot] = (ModelRow){0};
    add_version(slot, body, false);
}

static void
forget_purged_rows(void)
{
    for (int slot = 1; slot <= PAGE_MAX_SLOTS; slot++)
        if (rows[slot].newest && may_be_purged(rows[slot].newest) &&
            page_row(engine.page.data, slot) == NULL)
            rows[slot].newest = NULL;
}

/* A live row, or zero. A lock may pass another transaction's update; a write may not. */
static int
pick_row(bool to_write)
{
    int count = page_slot_count(engine.page.data);
    int start = (int) random_up_to(count);

    for (int i = 0; i < count; i++)
    {
        int slot = 1 + (start + i) % count;
        const ModelVersion *row = rows[slot].newest;

        if (row && !row->deleted &&
            (!to_write || row->xid == engine.current->xid || !TransactionIdIsInProgress(row->xid)))
            return slot;
    }
    return 0;
}

static void
step_insert(void)
{
    Bytes body = random_body(max_body_size);
    int slot = writer_insert(body);

    if (slot != 0)
        add_row(slot, body);
}

static void
step_insert_many(void)
{
    Bytes bodies[PAGE_MAX_SLOTS];
    OffsetNumber slots[PAGE_MAX_SLOTS];
    int count = 1 + (int) random_up_to(PAGE_MAX_SLOTS - 1);

    for (int i = 0; i < count; i++)
        bodies[i] = random_body(max_body_size);
    count = writer_insert_many(bodies, count, slots);
    for (int i = 0; i < count; i++)
        add_row(slots[i], bodies[i]);
}

static void
step_update(void)
{
    int slot = pick_row(true);
    Bytes body;

    if (slot == 0)
        return;
    body = random_edit(rows[slot].newest->body, max_body_size);
    if (writer_update(slot, body))
        add_version(slot, body, false);
}

static void
step_delete(void)
{
    int slot = pick_row(true);

    if (slot == 0)
        return;
    writer_delete(slot);
    add_version(slot, rows[slot].newest->body, true);
}

static void
step_lock(void)
{
    int slot = pick_row(false);

    if (slot == 0)
        return;
    writer_lock(slot);
    rows[slot].lockers[engine.current - engine.transactions] = engine.current->xid;
}

static bool
undo_one(void)
{
    Lsn lsn = writer_undo_one();

    for (int slot = 1; slot <= PAGE_MAX_SLOTS; slot++)
        if (rows[slot].newest && rows[slot].newest->lsn == lsn)
            rows[slot].newest = rows[slot].newest->older;
    return lsn != NO_LSN;
}

static void
step_undo(void)
{
    undo_one();
}

static void
step_commit(void)
{
    engine.current->state = TXN_FREE;
    engine_settle();
}

/* From now on each of its steps undoes a record, while the others go on. */
static void
step_abort(void)
{
    engine.current->state = TXN_LOSER;
}

static void
take_step(void)
{
    static const struct
    {
        int percent;
        void (*take)(void);
    } steps[] = {{20, step_insert}, {3, step_insert_many}, {37, step_update},
                 {10, step_delete}, {6, step_lock},        {8, step_undo},
                 {10, step_commit}, {3, step_abort},       {3, writer_vacuum}};
    int roll = random_between(1, 100);
    int chosen = 0;

    while ((roll -= steps[chosen].percent) > 0)
        chosen++;
    if (engine.current->state == TXN_FREE)
        *engine.current = (Txn){.xid = next_xid++, .state = TXN_ACTIVE};
    if (engine.current->state == TXN_ACTIVE)
        steps[chosen].take();
    else if (!undo_one())
        step_commit();
    forget_purged_rows();
}

void
history_run(void (*after_step)(void))
{
    static const int body_limits[] = {8, 100, 500, 2000, BODY_MAX_SIZE};
    Lsn first_lsn = LOG_FIRST_LSN + random_up_to(PG_UINT32_MAX * LOG_SEGMENT_CAPACITY);
    int transactions = random_between(1, MAX_TRANSACTIONS);
    int writes = (int) random_up_to(100); /* in a hundred steps */
    int checkpoints = (int) random_up_to(100);

    engine_reset(first_lsn, random_up_to(MaxBlockNumber));
    engine.catalog_row.relhasindex = random_percent(50);
    memset(rows, 0, sizeof(rows));
    next_xid = FirstNormalTransactionId + random_up_to(PG_INT32_MAX);
    max_body_size = body_limits[random_between(0, lengthof(body_limits) - 1)];

    change_format_if_new(&engine.page);
    for (int steps = random_between(1, MAX_STEPS); steps > 0; steps--)
    {
        engine.current = &engine.transactions[random_between(0, transactions - 1)];
        take_step();
        if (random_percent(writes))
            engine_write_page();
        if (random_percent(checkpoints))
            engine_move_redo_pointer();
        if (after_step)
            after_step();
    }
}

void
history_roll_back_all(void (*after_step)(void))
{
    for (int i = 0; i < MAX_TRANSACTIONS; i++)
    {
        engine.current = &engine.transactions[i];
        while (engine.current->state != TXN_FREE && undo_one())
            after_step();
    }
}
