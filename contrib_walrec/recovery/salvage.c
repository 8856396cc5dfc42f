#include "recovery/salvage.h"

#include "access/xlog.h"
#include "nodes/bitmapset.h"
#include "utils/memutils.h"

#include "log/segment.h"
#include "recover_error.h"
#include "recovery/master.h"
#include "recovery/wal_reset.h"
#include "settings.h"
#include "txn/version.h"

/* How far past the xid of a WAL reset the lost transactions may have got. */
#define LOST_XIDS (1U << 28)

typedef enum Verdict
{
    VERDICT_COMMITTED,
    VERDICT_NOT_COMMITTED,
    VERDICT_UNKNOWN
} Verdict;

typedef struct Tally
{
    RelFileLocator file;
    Bitmapset *blocks; /* a page counts once, however often it is read */
    int64 rows;
} Tally;

static bool has_master;
static TransactionId reset_xid;
static List *tallies; /* in TopTransactionContext */

/* Rows are never frozen, so an old row's xid may since have been handed out again. */
static bool
xid_is_reliable(RowVersion version, FullTransactionId next_xid)
{
    return EpochFromFullTransactionId(next_xid) == 0 ||
           (has_master && version.lsn >= horizon_lsn());
}

static Verdict
ask_server(TransactionId xid, TransactionId limit, bool reliable)
{
    TransactionId oldest = TransamVariables->oldestClogXid;
    bool was_reset = TransactionIdIsValid(reset_xid);

    /* pg_xact keeps the status of every xid that undo has yet to remove from a table. */
    if (xid - oldest >= limit - oldest)
        return was_reset && xid - limit < LOST_XIDS ? VERDICT_UNKNOWN : VERDICT_COMMITTED;
    if (TransactionIdDidCommit(xid))
        return VERDICT_COMMITTED;

    /* No status at all means a crash, unless a commit record went with the WAL. */
    return reliable && (!was_reset || TransactionIdDidAbort(xid)) ? VERDICT_NOT_COMMITTED
                                                                  : VERDICT_UNKNOWN;
}

static Verdict
judge(RowVersion version)
{
    FullTransactionId next_xid;
    bool was_reset = TransactionIdIsValid(reset_xid);
    bool reliable;

    if (version.lsn == NO_LSN || (version.flags & ROW_ANCIENT) ||
        (has_master && !was_reset && version.lsn < settled_lsn()))
        return VERDICT_COMMITTED;

    /* After a reset, the undo that settled a row may never have reached its page. */
    next_xid = ReadNextFullTransactionId();
    reliable = xid_is_reliable(version, next_xid);
    if (has_master && !reliable)
        return VERDICT_COMMITTED;
    return ask_server(version.xid, was_reset ? reset_xid : XidFromFullTransactionId(next_xid),
                      reliable);
}

static void
remove_row(char *page, int slot)
{
    memcpy(page + slot_offset(slot), &SLOT_DEAD, sizeof(Slot));
}

/* Makes the slot hold this version, visible to all. False if it does not fit. */
static bool
settle_row(char *page, int slot, RowVersion version, Bytes body)
{
    Slot place = page_slot(page, slot);
    char *row = page + place.offset;
    uint16 size = ROW_BODY_OFFSET + body.size;

    if (version.flags & ROW_DELETED)
        remove_row(page, slot);
    else if (size <= place.capacity)
    {
        memmove(row + ROW_BODY_OFFSET, body.data, body.size);
        memcpy(row + ROW_SIZE_OFFSET, &size, sizeof(size));
        row_set_header(row, (RowVersion){NO_LSN, version.xid, ROW_FIRST});
    }
    return (version.flags & ROW_DELETED) || size <= place.capacity;
}

/* Leaves the newest version that is known to be committed. Returns false if there is any doubt. */
static bool
take_row_back(char *page, int slot)
{
    VersionWalk walk;
    WalkStep step = WALK_STEPPED;
    Verdict verdict;
    bool certain = true;

    version_walk_begin(&walk, page_row(page, slot), true);
    while (step == WALK_STEPPED && (verdict = judge(walk.version)) != VERDICT_COMMITTED)
    {
        certain &= verdict != VERDICT_UNKNOWN;
        step = version_walk_back(&walk);
    }
    if (step == WALK_STEPPED && settle_row(page, slot, walk.version, walk.body))
        return certain;
    remove_row(page, slot);
    return certain && step == WALK_AT_FIRST;
}

/* Returns whether the row's fate is known. */
static bool
salvage_row(char *page, int slot)
{
    const char *row = page_row(page, slot);
    RowVersion header = row_header(row);
    Bytes body = row_body(row);
    RowBuffer as_written;
    Slot place = page_slot(page, slot);

    if (judge(header) == VERDICT_COMMITTED)
        return settle_row(page, slot, header, body);
    body.data = memcpy(as_written.bytes, body.data, body.size);
    if (take_row_back(page, slot))
        return true;
    if (setting_salvage_doubtful_rows)
    {
        memcpy(page + slot_offset(slot), &place, sizeof(place));
        settle_row(page, slot, (RowVersion){.xid = header.xid}, body);
    }
    return false;
}

static Tally *
find_tally(RelFileLocator file)
{
    ListCell *cell;

    foreach (cell, tallies)
        if (RelFileLocatorEquals(((Tally *) lfirst(cell))->file, file))
            return lfirst(cell);
    return NULL;
}

static void
forget_tallies(void *unused)
{
    tallies = NIL;
}

static void
count_doubtful(const TablePage *page, int rows)
{
    MemoryContext outer = MemoryContextSwitchTo(TopTransactionContext);
    Tally *tally = find_tally(page->file);

    if (tallies == NIL)
    {
        static MemoryContextCallback callback = {.func = forget_tallies};

        MemoryContextRegisterResetCallback(TopTransactionContext, &callback);
    }
    if (tally == NULL)
    {
        tally = palloc0(sizeof(Tally));
        tally->file = page->file;
        tallies = lappend(tallies, tally);
    }
    if (!bms_is_member((int) page->block, tally->blocks))
        tally->rows += rows;
    tally->blocks = bms_add_member(tally->blocks, (int) page->block);
    MemoryContextSwitchTo(outer);
}

int64
salvage_take_doubtful_count(RelFileLocator file)
{
    Tally *tally = find_tally(file);
    int64 rows = tally ? tally->rows : 0;

    if (tally)
    {
        bms_free(tally->blocks);
        *tally = (Tally){file};
    }
    return rows;
}

/* One copy is enough, since a reader keeps no pointer into a page that it has unlocked. */
static char *
view_page(const TablePage *page)
{
    static PGAlignedBlock copy;
    int doubtful = 0;

    memcpy(copy.data, page->data, BLCKSZ);
    for (int slot = 1; slot <= page_slot_count(copy.data); slot++)
        if (page_row(copy.data, slot) != NULL && !salvage_row(copy.data, slot))
            doubtful++;
    if (doubtful > 0)
        count_doubtful(page, doubtful);
    return copy.data;
}

static void
load_master(void)
{
    has_master = master_load();
}

void
salvage_open(void)
{
    static bool is_open = false;

    if (is_open)
        return;
    if (RecoveryInProgress())
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("walrec.salvage cannot be used during recovery"),
                errhint("Promote the standby first."));
    reset_xid = wal_reset_xid();
    run_catching_errors(load_master, LOG);
    if (!has_master)
        horizon_restore((HorizonMark){LOG_FIRST_LSN}, LOG_FIRST_LSN);
    page_set_viewer(view_page);
    is_open = true;
}
