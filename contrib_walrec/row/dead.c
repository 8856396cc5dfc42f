#include "row/dead.h"

#include "access/xlog.h"
#include "portability/instr_time.h"

#include "row/visibility.h"

#define VISITS_A_MICROSECOND 4
#define FEWEST_VISITS_A_FLUSH 500
#define RECENT_COMMITS 32

typedef struct RecentCommit
{
    TransactionId xid;
    XLogRecPtr position;
} RecentCommit;

static XLogRecPtr awaited;
static int64 wasted_visits;
static int64 visits_worth_a_flush = FEWEST_VISITS_A_FLUSH;

/* The xid may be ancient: gone from pg_xact, or come round again, which errs on the safe side. */
static XLogRecPtr
commit_position(TransactionId xid)
{
    TransactionId next_xid = ReadNextTransactionId();
    XLogRecPtr commit = InvalidXLogRecPtr;

    LWLockAcquire(XactTruncationLock, LW_SHARED);
    if (TransactionIdFollowsOrEquals(xid, TransamVariables->oldestClogXid) &&
        TransactionIdPrecedes(xid, next_xid))
        commit = TransactionIdGetCommitLSN(xid);
    LWLockRelease(XactTruncationLock);
    return commit;
}

/*
 * pg_xact keeps one position for a group of xids, and each commit raises it. So the first answer is
 * the closest. It is not trusted once it is flushed, since the xid may have come round again.
 */
static XLogRecPtr
closest_commit_position(TransactionId xid)
{
    static RecentCommit recent[RECENT_COMMITS];
    RecentCommit *commit = &recent[xid % RECENT_COMMITS];

    if (commit->xid != xid || !XLogNeedsFlush(commit->position))
        *commit = (RecentCommit){xid, commit_position(xid)};
    return commit->position;
}

bool
dead_for_good(Relation relation, const TablePage *page, int slot, XLogRecPtr entry_position)
{
    const char *row = page_row(page->data, slot);
    XLogRecPtr death;

    if (RecoveryInProgress() || (row && !visibility_is_dead(row, GlobalVisTestFor(relation))))
        return false;
    if (page->durability != DURABILITY_PERMANENT || page_slot_is_undone(page->data, slot))
        return true;
    death = row ? closest_commit_position(row_header(row).xid) : PageGetLSN(page->data);
    if (death <= entry_position || !XLogNeedsFlush(death))
        return true;
    awaited = Max(awaited, death);
    wasted_visits++;
    return false;
}

void
dead_flush_if_worthwhile(void)
{
    instr_time started;
    instr_time took;

    if (likely(wasted_visits < visits_worth_a_flush))
        return;
    INSTR_TIME_SET_CURRENT(started);
    XLogFlush(awaited);
    INSTR_TIME_SET_CURRENT(took);
    INSTR_TIME_SUBTRACT(took, started);
    wasted_visits = 0;
    visits_worth_a_flush =
        FEWEST_VISITS_A_FLUSH + VISITS_A_MICROSECOND * (int64) INSTR_TIME_GET_MICROSEC(took);
}
