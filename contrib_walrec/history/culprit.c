#include "history/culprit.h"

#include "access/xact.h"
#include "catalog/partition.h"
#include "miscadmin.h"
#include "storage/procarray.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "history/moment.h"
#include "history/target.h"
#include "log/segment.h"
#include "txn/note.h"
#include "txn/outcome.h"

typedef struct Search
{
    Culprit *culprit;
    RecordType outcome; /* COMMIT, ABORT or END; zero if the log has none yet */
    RelFileLocator last_file;
    List *tables;
    List *scratch_files; /* of tables that it created and that are gone */
} Search;

pg_noreturn static void
refuse(const Culprit *culprit, const char *reason)
{
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("cannot revert transaction %u: %s", culprit->xid, reason));
    pg_unreachable();
}

static FullTransactionId
widen_ended_xid(const Culprit *culprit)
{
    FullTransactionId next = ReadNextFullTransactionId();
    uint32 age = XidFromFullTransactionId(next) - culprit->xid;

    if (!TransactionIdIsNormal(culprit->xid) || (int32) age <= 0 || age > next.value)
        refuse(culprit, "there is no such transaction");
    if (TransactionIdIsCurrentTransactionId(culprit->xid) ||
        TransactionIdIsInProgress(culprit->xid))
        refuse(culprit, "it is still running");
    return FullTransactionIdFromU64(next.value - age);
}

static void
meet_change(Search *search, const LogRecord *record)
{
    Culprit *culprit = search->culprit;
    Oid table;

    if (RelFileLocatorEquals(record->file, search->last_file) ||
        record->file.dbOid != MyDatabaseId || record->durability == DURABILITY_TEMPORARY ||
        (record->xid != record->top_xid && !xid_may_have_committed(record->xid)))
        return;
    search->last_file = record->file;
    if (list_member_oid(culprit->files, record->file.relNumber) ||
        list_member_oid(search->scratch_files, record->file.relNumber))
        return;
    if (record->durability == DURABILITY_UNLOGGED)
        refuse(culprit, "it changed an unlogged table, which has no history");
    table = RelidByRelfilenumber(record->file.spcOid, record->file.relNumber);
    if (!OidIsValid(table))
        refuse(culprit, "a table that it changed has since been dropped, truncated or rewritten");
    culprit->files = lappend_oid(culprit->files, record->file.relNumber);
    search->tables = lappend_oid(search->tables, table);
}

static void
meet_note(Search *search, const LogRecord *record)
{
    Note note = note_decode(record);
    Oid owner;

    if (note.database != MyDatabaseId ||
        (note.kind != NOTE_FILE_REPLACED && note.kind != NOTE_TABLE_CREATED) ||
        !xid_may_have_committed(record->xid))
        return;
    if (note.kind == NOTE_FILE_REPLACED)
        refuse(search->culprit, "it truncated or rewrote a table");

    /* A rewrite's stand-in is gone too, but its file lives on in another table. */
    if (SearchSysCacheExists1(RELOID, ObjectIdGetDatum(note.subject)))
        return;
    owner = RelidByRelfilenumber(note.tablespace, note.object);
    if (OidIsValid(owner))
        refuse(search->culprit, "it truncated or rewrote a table");
    search->scratch_files = lappend_oid(search->scratch_files, note.object);
}

static void
read_records(Search *search, Lsn start_lsn)
{
    Culprit *culprit = search->culprit;
    Lsn end_lsn = log_insert_lsn();
    RecordBuffer buffer;
    LogRecord record;

    for (Lsn lsn = start_lsn; lsn < end_lsn && search->outcome == 0; lsn += record.size)
    {
        CHECK_FOR_INTERRUPTS();
        past_read(lsn, &record, &buffer);
        if (record.xid == culprit->xid && record.top_xid != culprit->xid &&
            TransactionIdIsValid(record.top_xid))
            refuse(culprit, psprintf("it is a subtransaction of %u", record.top_xid));
        if (record.top_xid != culprit->xid)
            continue;
        if (culprit->first_lsn == NO_LSN)
            culprit->first_lsn = lsn;
        culprit->last_lsn = lsn;
        if (record.type == RECORD_COMMIT || record.type == RECORD_ABORT ||
            record.type == RECORD_END)
            search->outcome = record.type;
        else if (record.type == RECORD_UPDATE || record.type == RECORD_LOAD)
            meet_change(search, &record);
        else if (record.type == RECORD_NOTE)
            meet_note(search, &record);
    }
}

static Members
open_tables(const Search *search)
{
    Members members = {0};
    List *roots = NIL;
    ListCell *cell;

    foreach (cell, search->tables)
    {
        Oid table = lfirst_oid(cell);

        target_require_readable(table);
        roots = list_append_unique_oid(roots, get_rel_relispartition(table)
                                                  ? llast_oid(get_partition_ancestors(table))
                                                  : table);
    }

    /* In one order, so that two reverts do not deadlock over tables. */
    list_sort(roots, list_oid_cmp);
    foreach (cell, roots)
        members_add_partitions(&members, lfirst_oid(cell));
    return members;
}

Past *
culprit_survey(TransactionId xid, Culprit *culprit)
{
    Search search = {culprit};
    Members members;
    ListCell *cell;
    Past *past;

    *culprit = (Culprit){xid};
    moment_require_history();
    read_records(&search, moment_before_end_of(widen_ended_xid(culprit)).settled_lsn);
    if (search.outcome != RECORD_COMMIT && (search.outcome != 0 || !xid_may_have_committed(xid)))
        refuse(culprit, "it did not commit");
    if (culprit->files == NIL)
        refuse(culprit, "it changed no walrec table in this database");

    members = open_tables(&search);
    past = past_begin((HistoryPoint){.lsn = culprit->first_lsn, .settled_lsn = culprit->first_lsn},
                      FOR_REVERT, &members);
    past_survey(past);

    /* Now that the tables are locked, their files stay. */
    foreach (cell, culprit->files)
    {
        const Member *member = members_find(&past->members, lfirst_oid(cell));

        if (member == NULL || member->born_lsn > culprit->last_lsn)
            refuse(culprit,
                   "a table that it changed has since been dropped, truncated or rewritten");
    }
    for (int i = 0; i < past->members.count; i++)
        if (past->members.all[i].born_xid != xid)
            past->members.all[i].born_lsn = NO_LSN;
    return past;
}
