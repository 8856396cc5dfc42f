#include "upkeep/storage.h"

#include "access/xlog.h"
#include "catalog/pg_am_d.h"
#include "catalog/storage.h"
#include "miscadmin.h"
#include "storage/latch.h"
#include "storage/lmgr.h"
#include "storage/smgr.h"
#include "utils/wait_event.h"

#include "access_method.h"
#include "log/append.h"
#include "page/buffer.h"
#include "page/lost.h"
#include "recovery/restart.h"
#include "recovery/undo.h"
#include "txn/compensate.h"
#include "txn/current.h"
#include "txn/fence.h"
#include "txn/txn_table.h"

#define WORTH_TRIMMING_BLOCKS 1000
#define WORTH_TRIMMING_FRACTION 16
#define LOCK_ATTEMPTS 100
#define LOCK_RETRY_MS 50
#define BLOCKS_BETWEEN_WAITER_CHECKS 256

/*
 * The server's replay of a truncation rewinds the file, so our record comes first and a marker
 * after. With an xid, redo empties the file too, since the server may log nothing.
 */
static void
truncate_file(Relation relation, BlockNumber blocks, TransactionId xid)
{
    LogRecord record = {
        .type = RECORD_TRUNCATE, .xid = xid, .file = relation->rd_locator, .block = blocks};

    if (RelationIsPermanent(relation))
        XLogFlush(append_record(&record, NULL));
    RelationTruncate(relation, blocks);
    if (RelationIsPermanent(relation))
        carrier_write_marker();
}

/* Only for a file that this subtransaction made, or a temporary one. */
static void
empty_file(Relation relation)
{
    if (RelationGetNumberOfBlocks(relation) == 0)
        return;
    restart_require();
    truncate_file(relation, 0, RelationIsPermanent(relation) ? GetCurrentTransactionId() : 0);
}

static bool
block_is_empty(Relation relation, BlockNumber block)
{
    TablePage page = {0};
    bool empty = true;

    page_pin(&page, relation, block, NULL);
    page_lock(&page, BUFFER_LOCK_SHARE);
    for (int slot = page_slot_count(page.data); slot > 0 && empty; slot--)
        empty = slot_is_unused(page_slot(page.data, slot));
    page_release(&page);
    return empty;
}

/* Counts back from the end, up to a limit, and stops early for anyone who waits for the table. */
static BlockNumber
count_empty_tail(Relation relation, BlockNumber blocks, BlockNumber limit, bool locked)
{
    BlockNumber empty = 0;

    while (empty < limit && block_is_empty(relation, blocks - empty - 1))
    {
        CHECK_FOR_INTERRUPTS();
        if (++empty % BLOCKS_BETWEEN_WAITER_CHECKS == 0 && locked &&
            LockHasWaitersRelation(relation, AccessExclusiveLock))
            break;
    }
    return empty;
}

static bool
lock_exclusively(Relation relation, int attempts)
{
    while (!ConditionalLockRelation(relation, AccessExclusiveLock))
    {
        if (--attempts <= 0)
            return false;
        WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, LOCK_RETRY_MS,
                  WAIT_EVENT_VACUUM_TRUNCATE);
        ResetLatch(MyLatch);
        CHECK_FOR_INTERRUPTS();
    }
    return true;
}

void
storage_trim(Relation relation)
{
    BlockNumber blocks = RelationGetNumberOfBlocks(relation);
    BlockNumber worthwhile = Max(Min(blocks / WORTH_TRIMMING_FRACTION, WORTH_TRIMMING_BLOCKS), 1);
    BlockNumber empty;

    if (blocks == 0 || count_empty_tail(relation, blocks, worthwhile, false) < worthwhile ||
        !lock_exclusively(relation, LOCK_ATTEMPTS))
        return;
    blocks = RelationGetNumberOfBlocks(relation);
    empty = count_empty_tail(relation, blocks, blocks, true);
    if (empty > 0)
    {
        /* A loser's chain still names pages whose rows others have undone. */
        fence_raise();
        truncate_file(relation, blocks - empty, InvalidTransactionId);
    }
    UnlockRelation(relation, AccessExclusiveLock);
}

/* A writer can lose its table lock before it is a loser, as when its ROLLBACK TO has failed. */
static void
undo_aborted_rows(Relation relation)
{
    BlockNumber blocks = RelationGetNumberOfBlocks(relation);
    BufferAccessStrategy strategy = GetAccessStrategy(BAS_BULKREAD);
    Lsn oldest_open = txn_table_oldest_lsn(false, NULL);
    TablePage page = {0};

    for (BlockNumber block = 0; block < blocks && oldest_open < log_insert_lsn(); block++)
    {
        CHECK_FOR_INTERRUPTS();
        page_pin(&page, relation, block, strategy);
        page_lock(&page, BUFFER_LOCK_EXCLUSIVE);
        if (page_lsn(page.data) >= oldest_open)
            for (int slot = 1; slot <= page_slot_count(page.data); slot++)
                compensate_row(&page, slot);
        page_release(&page);
    }
    FreeAccessStrategy(strategy);
}

static void
copy_files(Relation relation, const RelFileLocator *destination)
{
    bool permanent = RelationIsPermanent(relation);

    lost_files_refuse_copy(relation->rd_locator);

    /* Undo goes by file, and would never find the copy. */
    restart_require();
    current_finish_subtransaction_undo();
    undo_finish(MyDatabaseId);
    undo_aborted_rows(relation);

    if (permanent)
        carrier_write_marker();
    GetHeapamTableAmRoutine()->relation_copy_data(relation, destination);
    if (permanent)
    {
        /* At wal_level minimal the copy is not logged, and redo needs a base for later changes. */
        smgrimmedsync(smgropen(*destination, INVALID_PROC_NUMBER), MAIN_FORKNUM);
        carrier_write_marker();
    }
}

/* The server writes TOAST chunks with heap_insert, whatever the table. */
static Oid
toast_access_method(Relation relation)
{
    return HEAP_TABLE_AM_OID;
}

void
storage_set_callbacks(TableAmRoutine *routine)
{
    const TableAmRoutine *heap = GetHeapamTableAmRoutine();

    routine->relation_nontransactional_truncate = empty_file;
    routine->relation_copy_data = copy_files;
    routine->relation_size = table_block_relation_size;

    /* None of these looks inside a page. With heap's estimates, plans do not change with the AM. */
    routine->relation_set_new_filelocator = heap->relation_set_new_filelocator;
    routine->relation_needs_toast_table = heap->relation_needs_toast_table;
    routine->relation_estimate_size = heap->relation_estimate_size;
    routine->relation_toast_am = toast_access_method;
}
