#include "recovery/standby.h"

#include "access/transam.h"
#include "access/xlogutils.h"
#include "storage/standby.h"
#include "utils/memutils.h"

#include "log/segment.h"
#include "txn/horizon.h"
#include "txn/marks.h"

/*
 * The newest xid that replaced a row version, for one database in one segment. A segment with
 * only inserts has no old version to lose, and its discard conflicts with nobody.
 */
typedef struct Replacer
{
    uint64 segment;
    Oid database;
    TransactionId xid;
} Replacer;

static List *replacers; /* by segment */

static void
note_replacer(const LogRecord *record)
{
    uint64 segment = lsn_segment(record->lsn);
    MemoryContext outer;
    Replacer *replacer;

    for (int i = list_length(replacers) - 1; i >= 0; i--)
    {
        replacer = list_nth(replacers, i);
        if (replacer->segment != segment)
            break;
        if (replacer->database != record->file.dbOid)
            continue;
        if (TransactionIdFollows(record->xid, replacer->xid))
            replacer->xid = record->xid;
        return;
    }
    outer = MemoryContextSwitchTo(TopMemoryContext);
    replacer = palloc(sizeof(Replacer));
    *replacer = (Replacer){segment, record->file.dbOid, record->xid};
    replacers = lappend(replacers, replacer);
    MemoryContextSwitchTo(outer);
}

void
standby_before_redo(const LogRecord *record)
{
    if (record->durability != DURABILITY_PERMANENT)
        return;
    if (TransactionIdIsValid(record->cutoff_xid) && InHotStandby)
        ResolveRecoveryConflictWithSnapshot(record->cutoff_xid, false, record->file);
    if (record->type == RECORD_UNMARK)
        marks_announce_clearing(record->file);
    if ((record->type == RECORD_UPDATE || record->type == RECORD_LOAD) &&
        record->operation != OPERATION_INSERT)
        note_replacer(record);
}

void
standby_before_discard(Lsn oldest_lsn)
{
    while (replacers != NIL)
    {
        Replacer *replacer = linitial(replacers);

        if (replacer->segment >= lsn_segment(oldest_lsn))
            break;

        /* No snapshot here needs a segment that lies wholly below this standby's horizon. */
        if (InHotStandby && replacer->segment >= lsn_segment(horizon_lsn()))
            ResolveRecoveryConflictWithSnapshot(replacer->xid, false,
                                                (RelFileLocator){.dbOid = replacer->database});
        replacers = list_delete_first(replacers);
        pfree(replacer);
    }
}
