#include "txn/current.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/storage.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"
#include "storage/ipc.h"

#include "log/append.h"
#include "log/tail_pin.h"
#include "recover_error.h"
#include "test_point.h"
#include "txn/fence.h"
#include "txn/force.h"
#include "txn/gate.h"
#include "txn/points.h"
#include "txn/rollback.h"
#include "txn/version.h"
#include "txn/writers_by_database.h"
#include "wakeup.h"

/* A rollback of more records goes to the worker, so that ROLLBACK returns at once. */
#define LARGEST_OWN_ROLLBACK 1000

#define COMMIT_BATCH 64

/* A CLR without the bytes that it restores. */
#define CLR_BASE_SIZE 80

typedef struct Current
{
    Txn *txn;
    TransactionId last_xid;          /* of the newest undoable record */
    TransactionId unfinished_subxid; /* an aborted subtransaction whose undo failed */
    uint64 undoable_records;
    Lsn room_checked_at; /* our lastLSN when free space was last looked at */
    bool wrote_temporary;
    bool drops_files;
    bool has_altered;
} Current;

static Current current;
static void (*finish_others_undo)(Oid database);

static void
enter_table(void)
{
    TransactionId xid = GetTopTransactionId();

    /* Nothing would undo a large rollback, and the log would grow from then on. */
    if (wakeup_has_no_worker)
        ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
                errmsg("cannot write to a walrec table without the walrec worker"),
                errdetail("No background worker slot was left for it when the server started."),
                errhint("Raise max_worker_processes and restart the server."));
    points_follow_setting();
    txn_table_log_commits(COMMIT_BATCH);
    for (;;)
    {
        bool gate_closed;

        shared_lock(LOCK_TRANSACTIONS, LW_EXCLUSIVE);
        gate_closed = gate_is_closed(GATE_TRANSACTIONS);
        if (!gate_closed && (current.txn = txn_table_add(xid, TXN_ACTIVE)) != NULL)
        {
            current.txn->pid = MyProcPid;
            current.txn->database = MyDatabaseId;
        }
        shared_unlock(LOCK_TRANSACTIONS);

        if (current.txn)
            return;
        if (gate_closed)
            gate_pass(GATE_TRANSACTIONS);
        else
            finish_others_undo(InvalidOid);
    }
}

static void
undo_own(TransactionId subxid)
{
    UndoStep step;

    while (current.txn->chain.undo_next_lsn != NO_LSN && rollback_step(current.txn, subxid, &step))
    {
        if (step.page_missing)
            gone_prove(&step.page);
        else if (step.clr_lsn != NO_LSN)
            test_point(POINT_ROLLBACK_AFTER_CLR);
    }
}

/* The subtransaction's table locks are gone by now, hence the fence. */
void
current_finish_subtransaction_undo(void)
{
    while (TransactionIdIsValid(current.unfinished_subxid))
    {
        UndoStep step = {0};

        CHECK_FOR_INTERRUPTS();
        fence_enter();
        if (current.txn->chain.undo_next_lsn == NO_LSN ||
            !rollback_step(current.txn, current.unfinished_subxid, &step))
            current.unfinished_subxid = InvalidTransactionId;
        fence_leave();
        if (step.page_missing)
            gone_prove(&step.page);
    }
}

void
current_prepare_to_write(void)
{
    /* WAL reserves only the xid in a record's header, so ours must be the current one. */
    GetCurrentTransactionId();
    if (current.txn == NULL)
        enter_table();
    current_finish_subtransaction_undo();

    /* A transaction that filled the disk could not roll back, and would hold its log for ever. */
    if (unlikely(current.txn->chain.last_lsn >
                 Max(current.txn->chain.first_lsn, current.room_checked_at) +
                     LOG_SEGMENT_CAPACITY / 4))
    {
        segment_require_room(txn_table_undo_bytes());
        current.room_checked_at = current.txn->chain.last_lsn;
    }
    gate_pass(GATE_CHANGES);
}

void
current_note_alter(void)
{
    current.has_altered = true;
}

bool
current_has_written(void)
{
    return current.txn != NULL;
}

void
current_begin_change(Change *change, const TablePage *page, RecordType type, CommandId command)
{
    change_begin(change, page, type);
    change->chain = &current.txn->chain;
    change->record.xid = GetCurrentTransactionId();
    change->record.top_xid = current.txn->xid;
    change->record.cid = command;
    change->record.after_alter = current.has_altered;
    if (TransactionIdFollows(change->record.xid, current.txn->newest_xid))
        current.txn->newest_xid = change->record.xid;
}

Lsn
current_commit_change(Change *change)
{
    Lsn lsn = change_commit(change);

    commands_note_record(lsn, current.txn->xid, change->record.cid);
    tail_pin_follow(lsn, change->record.prev_lsn);
    if (change->record.type == RECORD_UPDATE)
    {
        current.last_xid = change->record.xid;
        current.undoable_records++;
        current.txn->undo_bytes += CLR_BASE_SIZE + change->record.before_image.size +
                                   (change->record.slot == 0 ? 4 * change->record.data.size : 0);
        current.wrote_temporary |= change->record.durability == DURABILITY_TEMPORARY;
    }
    return lsn;
}

void
current_log_data(RecordType type, Bytes data)
{
    LogRecord record = {
        .type = type, .xid = GetCurrentTransactionId(), .top_xid = current.txn->xid, .data = data};

    append_record(&record, &current.txn->chain);
}

void
current_log_note(Note note)
{
    char buffer[NOTE_MAX_SIZE];

    current_log_data(RECORD_NOTE, note_encode(note, buffer));
}

static bool
has_files_to_drop(bool at_commit)
{
    RelFileLocator *files;
    int count = smgrGetPendingDeletes(at_commit, &files);

    if (count > 0)
        pfree(files);
    return count > 0;
}

/* Gives up the entry. One that has logged nothing just goes. */
static void
leave_table(TxnState state)
{
    Txn *txn = current.txn;

    current = (Current){0};
    if (txn == NULL)
        return;
    if (txn->chain.first_lsn != NO_LSN)
        database_note_writer();
    if (txn->chain.first_lsn != NO_LSN && state == TXN_COMMITTED)
        txn_table_mark_committed(txn);
    else
    {
        shared_lock(LOCK_TRANSACTIONS, LW_EXCLUSIVE);
        txn->pid = 0;
        txn->state = state;
        if (txn->chain.first_lsn == NO_LSN)
            txn_table_remove(txn);
        shared_unlock(LOCK_TRANSACTIONS);
    }
    if (state == TXN_LOSER)
        wakeup_now();
    else
        wakeup_if_dozing();
}

static void
before_commit(bool preparing)
{
    current.drops_files = has_files_to_drop(true);

    /* COMMIT PREPARED has no callback to raise the fence in. Our locks keep new losers away. */
    if (preparing && current.drops_files)
        finish_others_undo(MyDatabaseId);
    if (current.txn == NULL || current.txn->chain.first_lsn == NO_LSN)
        return;

    current_finish_subtransaction_undo();
    test_point(POINT_COMMIT_BEFORE);
    if (setting_commit_policy == COMMIT_FORCE)
    {
        force_pages(current.txn->chain.last_lsn);
        test_point(POINT_COMMIT_AFTER_FORCE);
    }
    if (preparing)
    {
        LogRecord record = {
            .type = RECORD_PREPARE, .xid = current.txn->xid, .top_xid = current.txn->xid};

        append_record(&record, &current.txn->chain);
        test_point(POINT_COMMIT_AFTER_PREPARE_RECORD);
    }
    else if (points_are_wanted())
        current_log_note((Note){NOTE_COMMIT_TIME, GetCurrentTimestamp()});
}

static void
roll_back_whole(void)
{
    test_point(POINT_ROLLBACK_BEFORE);
    rollback_log_abort(current.txn);
    test_point(POINT_ROLLBACK_AFTER_ABORT);
    undo_own(InvalidTransactionId);
    test_point(POINT_ROLLBACK_BEFORE_END);
    rollback_end(current.txn);
    current.txn = NULL;
}

static void
roll_back_subtransaction(void)
{
    undo_own(current.unfinished_subxid);
    current.unfinished_subxid = InvalidTransactionId;
}

static void
try_rollback(void (*rollback)(void))
{
    if (run_catching_errors(rollback, WARNING) || !current.wrote_temporary)
        return;
    ereport(WARNING, errcode(ERRCODE_INTERNAL_ERROR),
            errmsg("could not roll back changes to a temporary walrec table"),
            errdetail("No other process can do it later, so the session ends."));

    /* Not FATAL here: the exit would run this abort a second time. */
    InterruptPending = true;
    ProcDiePending = true;
}

static void
become_loser(void *unused)
{
    leave_table(TXN_LOSER);
}

/*
 * The server empties an aborted transaction's new files without waiting for its abort record to
 * reach the disk. After a crash, redo would then miss their pages with nothing to explain it.
 */
static void
flush_abort_of_files(void)
{
    if (current.txn && current.txn->chain.first_lsn != NO_LSN && has_files_to_drop(false))
        XLogFlush(Max(XactLastRecEnd, ProcLastRecPtr + 1));
}

static void
at_abort(void)
{
    flush_abort_of_files();
    if (current.txn && current.txn->chain.first_lsn != NO_LSN)
    {
        /* Files that this abort unlinks must not be in the worker's hands meanwhile. */
        bool makes_files = current.undoable_records > 0 && has_files_to_drop(false);

        /* An exiting backend cannot catch errors. */
        if (!proc_exit_inprogress && !TransactionIdIsValid(current.unfinished_subxid) &&
            (current.undoable_records <= LARGEST_OWN_ROLLBACK || current.wrote_temporary ||
             makes_files || !IsUnderPostmaster))
            try_rollback(roll_back_whole);
        if (current.txn && makes_files)
        {
            /* No transaction callback comes after the unlinking, but this context's end does. */
            static MemoryContextCallback callback = {.func = become_loser};

            MemoryContextRegisterResetCallback(TopTransactionContext, &callback);
            return;
        }
    }
    leave_table(TXN_LOSER);
}

static void
on_transaction_event(XactEvent event, void *unused)
{
    switch (event)
    {
        case XACT_EVENT_PRE_COMMIT:
        case XACT_EVENT_PRE_PREPARE:
            before_commit(event == XACT_EVENT_PRE_PREPARE);
            break;
        case XACT_EVENT_COMMIT:
            if (current.txn)
                test_point(POINT_COMMIT_AFTER);
            if (current.drops_files)
                fence_raise();
            leave_table(TXN_COMMITTED);
            break;
        case XACT_EVENT_PREPARE:
            leave_table(TXN_IN_DOUBT);
            break;
        case XACT_EVENT_ABORT:
            at_abort();
            break;
        default:
            break;
    }
}

static void
on_subtransaction_event(SubXactEvent event, SubTransactionId id, SubTransactionId parent,
                        void *unused)
{
    TransactionId subxid = GetCurrentTransactionIdIfAny();

    if (event != SUBXACT_EVENT_ABORT_SUB || !TransactionIdIsValid(subxid))
        return;
    flush_abort_of_files();
    if (current.undoable_records == 0 || TransactionIdPrecedes(current.last_xid, subxid))
        return;

    /* An earlier failure is left to the next write or the commit, which can take the fence. */
    if (TransactionIdIsValid(current.unfinished_subxid))
    {
        if (TransactionIdPrecedes(subxid, current.unfinished_subxid))
            current.unfinished_subxid = subxid;
        return;
    }
    current.unfinished_subxid = subxid;
    if (!proc_exit_inprogress)
        try_rollback(roll_back_subtransaction);
}

void
current_install(void (*finish_undo)(Oid database))
{
    finish_others_undo = finish_undo;
    tail_pin_install();
    RegisterXactCallback(on_transaction_event, NULL);
    RegisterSubXactCallback(on_subtransaction_event, NULL);
}
