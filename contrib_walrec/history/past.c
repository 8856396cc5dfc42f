#include "history/past.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "utils/hsearch.h"
#include "utils/snapmgr.h"

#include "history/moment.h"
#include "log/read.h"
#include "row/released.h"
#include "txn/horizon.h"
#include "txn/note.h"
#include "txn/outcome.h"

/* A row has left its partition. The next insert of the same command is the same row. */
typedef struct Departure
{
    TransactionId xid;
    CommandId command;
    Lsn lsn;
    const Member *member;
} Departure;

typedef struct Survey
{
    Past *past;
    HTAB *departures;

    /* The last thing found that hides older rows, and its record. */
    const char *barrier;
    Lsn barrier_lsn;
    TransactionId barrier_xid;
} Survey;

Past *
past_begin(HistoryPoint since, Purpose purpose, const Members *members)
{
    Past *past = palloc0(sizeof(Past));

    past->purpose = purpose;
    past->since = since;
    past->settled_lsn = settled_lsn();
    past->now = RegisterSnapshot(GetLatestSnapshot());
    if (members)
        past->members = *members;
    past->tombstones = lookup_create();
    past->not_deleted = lookup_create();
    past->moves = lookup_create();
    past->values = lookup_create();
    past->commit_times = lookup_create();
    return past;
}

void
past_read(Lsn lsn, LogRecord *record, RecordBuffer *buffer)
{
    if (!log_read_retained(lsn, record, buffer))
        moment_report_discarded();
}

bool
past_is_committed(const Past *past, Lsn lsn, TransactionId xid)
{
    if (lsn < past->settled_lsn)
        return true;
    if (lsn >= past->end_lsn)
        return false;
    if (TransactionIdIsCurrentTransactionId(xid))
        return past->purpose == FOR_REVERT;
    return !XidInMVCCSnapshot(xid, past->now) && TransactionIdDidCommit(xid);
}

/* A revert starts from its transaction's first change, so nothing before that matters to it. */
static void
raise_barrier(Survey *survey, const LogRecord *record, const char *reason)
{
    if (survey->past->purpose == FOR_REVERT)
        return;
    survey->barrier = reason;
    survey->barrier_lsn = record->lsn;
    survey->barrier_xid = record->top_xid;
}

static void
survey_new_file(Survey *survey, const LogRecord *record, Note note)
{
    Members *members = &survey->past->members;
    Member *member = members_find(members, note.object);
    bool created = note.kind == NOTE_TABLE_CREATED;

    if (member)
    {
        member->born_lsn = record->lsn;
        member->born_xid = record->top_xid;
    }

    /* A rewrite creates a table too, and then gives its file to the real one. */
    if (member && !(created && note.subject == RelationGetRelid(member->relation)))
        raise_barrier(survey, record, "truncated or rewrote the table, or a part of it");
    else if (created && survey->past->purpose == FOR_ROWS &&
             note.subject == RelationGetRelid((Relation) linitial(members->relations)))
        raise_barrier(survey, record, "created the table");
}

static void
survey_note(Survey *survey, const LogRecord *record)
{
    Past *past = survey->past;
    Note note = note_decode(record);

    if (note.kind == NOTE_COMMIT_TIME && past->purpose == FOR_CHANGES)
        lookup_add(past->commit_times, record->top_xid, note.subject);
    if (note.database != MyDatabaseId)
        return;
    switch (note.kind)
    {
        case NOTE_TABLE_CREATED:
        case NOTE_FILE_REPLACED:
            survey_new_file(survey, record, note);
            break;
        case NOTE_CHILD_CHANGED:
            if (members_include(&past->members, note.subject) &&
                xid_may_have_committed(record->xid))
                raise_barrier(survey, record, "attached, detached or dropped a partition or child");
            break;
        case NOTE_DATABASE_CREATED:
            raise_barrier(survey, record, "created the database");
            break;
        case NOTE_REVERT:
            if (past->purpose == FOR_REVERT && xid_may_have_committed(record->xid))
            {
                Revert *revert = palloc(sizeof(Revert));

                *revert = (Revert){record->top_xid, note.subject};
                past->reverts = lappend(past->reverts, revert);
            }
            break;
        default:
            break;
    }
}

static void
survey_value(Survey *survey, const LogRecord *record)
{
    ValuePart part = released_value_part(record);

    if (part.database == MyDatabaseId && part.offset + part.bytes.size == part.total_size)
        lookup_add(survey->past->values, past_value_key(part.toast_table, part.value), record->lsn);
}

/* A trigger's changes come between the two halves of a move, but under another command. */
static void
follow_partition_moves(Survey *survey, const Member *member, const LogRecord *record)
{
    Departure key = {record->xid, record->cid};
    Departure *departure;

    if (record->operation == OPERATION_MOVE_PARTITION)
    {
        departure = hash_search(survey->departures, &key, HASH_ENTER, NULL);
        departure->lsn = record->lsn;
        departure->member = member;
        return;
    }
    if (hash_get_num_entries(survey->departures) == 0)
        return;
    departure = hash_search(survey->departures, &key, HASH_REMOVE, NULL);
    if (departure && record->operation == OPERATION_INSERT && record->slot != 0 &&
        record->speculative_token == 0 && departure->member != member &&
        departure->member->root == member->root)
    {
        lookup_add(survey->past->moves, record->lsn, departure->lsn);
        lookup_add(survey->past->not_deleted, departure->lsn, record->lsn);
    }
}

static void
note_changed_block(Member *member, BlockNumber block)
{
    if (block >= member->blocks)
        return;
    if (member->changed_blocks == NULL)
        member->changed_blocks = palloc0(member->blocks / BITS_PER_BYTE + 1);
    member->changed_blocks[block / BITS_PER_BYTE] |= 1 << block % BITS_PER_BYTE;
}

static void
survey_change(Survey *survey, Member *member, const LogRecord *record)
{
    Past *past = survey->past;
    bool joins_moves = past->purpose != FOR_ROWS;

    if (record->file.spcOid != member->relation->rd_locator.spcOid)
        raise_barrier(survey, record, "wrote to the table before its database changed tablespace");
    if (joins_moves)
    {
        note_changed_block(member, record->block);
        follow_partition_moves(survey, member, record);
    }
    if (record->operation < OPERATION_DELETE || record->type == RECORD_LOAD)
        return;
    if (record->operation == OPERATION_MOVE && joins_moves)
        lookup_add(past->moves, record->prev_lsn, record->lsn);
    else
        lookup_add(past->tombstones, record->lsn, member - past->members.all);
}

static void
survey_record(Survey *survey, const LogRecord *record)
{
    Past *past = survey->past;
    Member *member;

    if (record->type == RECORD_CLR && record->operation >= OPERATION_DELETE &&
        record->file.dbOid == MyDatabaseId && members_find(&past->members, record->file.relNumber))
        lookup_add(past->not_deleted, record->undoes_lsn, record->lsn);
    if (!TransactionIdIsValid(record->top_xid) ||
        point_follows_record(&past->since, record->lsn, record->top_xid))
        return;
    if (record->type == RECORD_NOTE)
        survey_note(survey, record);
    else if (record->type == RECORD_VALUE)
        survey_value(survey, record);
    else if ((record->type == RECORD_UPDATE || record->type == RECORD_LOAD) &&
             record->file.dbOid == MyDatabaseId &&
             (member = members_find(&past->members, record->file.relNumber)) != NULL)
        survey_change(survey, member, record);
}

void
past_survey(Past *past)
{
    HASHCTL shape = {.keysize = offsetof(Departure, lsn),
                     .entrysize = sizeof(Departure),
                     .hcxt = CurrentMemoryContext};
    Survey survey = {
        past, hash_create("walrec moves", 16, &shape, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT)};
    RecordBuffer buffer;
    LogRecord record;

    /* After the snapshot and the locks, so that all which they show is within these bounds. */
    past->end_lsn = log_insert_lsn();
    members_sort(&past->members);
    for (int i = 0; i < past->members.count; i++)
        past->members.all[i].blocks = RelationGetNumberOfBlocks(past->members.all[i].relation);

    for (Lsn lsn = past->since.settled_lsn; lsn < past->end_lsn; lsn += record.size)
    {
        CHECK_FOR_INTERRUPTS();
        past_read(lsn, &record, &buffer);
        survey_record(&survey, &record);
    }
    if (survey.barrier)
        moment_report_barrier(RelationGetRelationName((Relation) linitial(past->members.relations)),
                              survey.barrier, survey.barrier_lsn, survey.barrier_xid);
    hash_destroy(survey.departures);
    lookup_sort(past->tombstones);
    lookup_sort(past->not_deleted);
    lookup_sort(past->moves);
    lookup_sort(past->values);
    lookup_sort(past->commit_times);
}

void
past_end(Past *past)
{
    lookup_close(past->tombstones);
    lookup_close(past->not_deleted);
    lookup_close(past->moves);
    lookup_close(past->values);
    lookup_close(past->commit_times);
    members_close(&past->members);
    UnregisterSnapshot(past->now);
}
