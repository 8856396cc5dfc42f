/* INSERT, COPY, and the speculative insert of ON CONFLICT. */
#include "access_method.h"

#include "access/heapam.h"
#include "access/heaptoast.h"
#include "access/hio.h"
#include "pgstat.h"
#include "storage/predicate.h"

#include "row/visibility.h"
#include "row/write.h"
#include "table/load.h"
#include "table/logical.h"
#include "table/long_insert.h"
#include "txn/current.h"

typedef struct Insertion
{
    TupleTableSlot *slot;
    HeapTuple given;
    bool should_free;
} Insertion;

static NewRow
prepare_row(Relation relation, Insertion *insertion, CommandId command, int flags)
{
    insertion->given =
        write_take_tuple(relation, insertion->slot, command, &insertion->should_free);
    return (NewRow){write_toast(relation, insertion->given, NULL, flags),
                    {NO_LSN, GetCurrentTransactionId(), ROW_FIRST},
                    (flags & TABLE_INSERT_FROZEN) != 0};
}

static void
finish_row(const Insertion *insertion, const NewRow *row)
{
    insertion->given->t_self = row->tuple->t_self;
    insertion->slot->tts_tid = row->tuple->t_self;
    if (row->tuple != insertion->given)
        heap_freetuple(row->tuple);
    if (insertion->should_free)
        heap_freetuple(insertion->given);
}

static InsertOptions
insert_options(CommandId command, int flags, BulkInsertState bulk)
{
    return (InsertOptions){.command = command,
                           .skip_free_space_map = (flags & TABLE_INSERT_SKIP_FSM) != 0,
                           .strategy = bulk ? bulk->strategy : NULL};
}

static void
insert_speculative(Relation relation, TupleTableSlot *slot, CommandId command, int flags,
                   BulkInsertState bulk, uint32 token)
{
    InsertOptions options = insert_options(command, flags, bulk);
    Insertion insertion = {slot};
    NewRow row;

    write_begin(relation);
    row = prepare_row(relation, &insertion, command, flags);
    options.speculative_token = token;
    if (token != 0)
        row.header.flags |= ROW_SPECULATIVE;
    write_row(relation, &row, &options);

    /* After the write: a scan either has its lock by now or will meet the row. */
    CheckForSerializableConflictIn(relation, NULL, InvalidBlockNumber);
    if (!(flags & TABLE_INSERT_NO_LOGICAL))
        logical_insert(relation, row.tuple, token != 0, true);
    pgstat_count_heap_insert(relation, 1);
    finish_row(&insertion, &row);
}

static void
insert_one(Relation relation, TupleTableSlot *slot, CommandId command, int flags,
           BulkInsertState bulk)
{
    if (bulk && load_is_under_way(relation, flags))
    {
        InsertOptions options = insert_options(command, flags, bulk);

        load_row(relation, slot, flags, &options);
    }
    else if (!long_insert_takes_row(relation, slot, command))
        insert_speculative(relation, slot, command, flags, bulk, 0);
}

static void
finish_bulk_insert(Relation relation, int flags)
{
    load_finish(relation);
}

static void
insert_many(Relation relation, TupleTableSlot **slots, int count, CommandId command, int flags,
            BulkInsertState bulk)
{
    InsertOptions options = insert_options(command, flags, bulk);
    Insertion *insertions = palloc(sizeof(Insertion) * count);
    NewRow *rows = palloc(sizeof(NewRow) * count);

    write_begin(relation);
    for (int i = 0; i < count; i++)
    {
        insertions[i].slot = slots[i];
        rows[i] = prepare_row(relation, &insertions[i], command, flags);
    }
    options.set_all_visible = (flags & TABLE_INSERT_FROZEN) != 0;
    for (int done = 0; done < count;)
        done += write_page_of_rows(relation, rows + done, count - done, &options);
    CheckForSerializableConflictIn(relation, NULL, InvalidBlockNumber);
    pgstat_count_heap_insert(relation, count);
    for (int i = 0; i < count; i++)
    {
        if (!(flags & TABLE_INSERT_NO_LOGICAL))
            logical_insert(relation, rows[i].tuple, false, i == count - 1);
        finish_row(&insertions[i], &rows[i]);
    }
    pfree(insertions);
    pfree(rows);
}

/* A row that lost its race goes at once, so that nobody waits for it. Undo will find it gone. */
static void
complete_speculative(Relation relation, TupleTableSlot *slot, uint32 token, bool succeeded)
{
    int number = tid_slot(&slot->tts_tid);
    TablePage page = {0};
    HeapTuple loser = NULL;
    const char *row;
    Change change;

    page_pin(&page, relation, tid_block(&slot->tts_tid), NULL);
    page_lock(&page, BUFFER_LOCK_EXCLUSIVE);
    row = page_row(page.data, number);
    if (row == NULL || !(row_header(row).flags & ROW_SPECULATIVE))
        elog(ERROR, "walrec row (%u,%d) is not a speculative insert", page.block, number);

    current_begin_change(&change, &page, succeeded ? RECORD_CONFIRM : RECORD_PURGE, FirstCommandId);
    change.record.slot = number;
    if (succeeded)
    {
        uint8 flags = row_header(row).flags & ~ROW_SPECULATIVE;

        patch_write(&change.patch, (int) (row - page.data) + ROW_FLAGS_OFFSET, &flags,
                    sizeof(flags));
    }
    else
    {
        VersionWalk walk;

        version_walk_begin(&walk, row, true);
        loser = version_copy_tuple(&walk, row, relation, slot->tts_tid);
        patch_write(&change.patch, slot_offset(number), &SLOT_UNDONE, sizeof(Slot));
    }
    current_commit_change(&change);
    page_release(&page);
    logical_speculation_ended(relation, succeeded);

    if (loser)
    {
        if (HeapTupleHasExternal(loser))
            heap_toast_delete(relation, loser, true);
        heap_freetuple(loser);
        pgstat_count_heap_delete(relation);
    }
}

void
insert_set_callbacks(TableAmRoutine *routine)
{
    routine->tuple_insert = insert_one;
    routine->tuple_insert_speculative = insert_speculative;
    routine->tuple_complete_speculative = complete_speculative;
    routine->multi_insert = insert_many;
    routine->finish_bulk_insert = finish_bulk_insert;
}
