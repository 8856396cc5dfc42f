#include "index/needed.h"

#include "miscadmin.h"

#define STEPS_UNDER_LOCK 256

/* Roughly what a listed version and its key take beyond the body. */
#define VERSION_OVERHEAD 160

static void
list_version(const NeededQuery *query, Needed *needed, const VersionWalk *walk, ItemPointerData tid)
{
    HeapTuple tuple;

    if ((walk->version.flags & ROW_DELETED) ||
        (query->skip_running && version_fate(walk->version) == FATE_RUNNING))
        return;
    tuple = palloc(HEAPTUPLESIZE + walk->body.size + BODY_TO_TUPLE_GROWTH);
    tuple->t_data = (HeapTupleHeader) ((char *) tuple + HEAPTUPLESIZE);
    tuple->t_self = tid;
    tuple->t_tableOid = RelationGetRelid(query->table);
    tuple->t_len = body_to_tuple(walk->body, walk->version.xid, tuple->t_data);
    HeapTupleHeaderSetXmax(tuple->t_data, walk->successor.xid);

    if (needed->versions == NIL || key_inputs_differ(query->inputs, RelationGetDescr(query->table),
                                                     llast(needed->versions), tuple))
        needed->versions = lappend(needed->versions, tuple);
    else
        pfree(tuple);
}

static inline bool
is_seen_by_all(const NeededQuery *query, RowVersion version)
{
    return version_visible_to_all(version, query->oldest_xmin) ||
           (version.lsn < query->seen_lsn && version_fate(version) == FATE_COMMITTED);
}

/* Returns whether the walk reached its proper end. */
static bool
list_versions(const NeededQuery *query, Needed *needed, VersionWalk *walk, ItemPointerData tid)
{
    for (uint64 steps = 1; query->known_lsn == NO_LSN || walk->version.lsn > query->known_lsn;
         steps++)
    {
        WalkStep step;

        list_version(query, needed, walk, tid);
        if (query->known_lsn == NO_LSN && is_seen_by_all(query, walk->version))
        {
            needed->seen = walk->version;
            return true;
        }
        needed->bytes += walk->body.size + VERSION_OVERHEAD;
        if (steps == query->max_steps || (query->max_bytes > 0 && needed->bytes > query->max_bytes))
            return false;
        if (steps % STEPS_UNDER_LOCK == 0)
        {
            version_walk_leave_page(walk);
            CHECK_FOR_INTERRUPTS();
        }
        step = version_walk_back(walk);
        if (step == WALK_STEPPED)
            continue;
        if (query->known_lsn != NO_LSN)
            return false;
        if (step == WALK_AT_FIRST)
            return true;

        /* The horizon may have passed the version, and its record gone, since we looked. */
        needed->seen = walk->version;
        return walk->version.lsn < horizon_lsn();
    }
    return walk->version.lsn == query->known_lsn;
}

Needed
needed_versions(const NeededQuery *query, TablePage *page, ItemPointerData tid)
{
    Needed needed = {.complete = query->known_lsn == NO_LSN};
    bool locked = true;
    const char *row;
    VersionWalk walk;
    Fate fate;

    page_pin(page, query->table, tid_block(&tid), NULL);
    page_lock(page, BUFFER_LOCK_SHARE);
    row = page_row(page->data, tid_slot(&tid));
    if (row)
        needed.header = row_header(row);
    if (query->only_if_marked && !(needed.header.flags & ROW_MARKED))
        row = NULL;
    if (row && visibility_skip_aborted(&walk, row, &fate))
    {
        walk.page = page;
        needed.newest_lsn = walk.version.lsn;
        needed.complete = list_versions(query, &needed, &walk, tid);
        locked = walk.page != NULL;
    }
    if (locked)
        page_unlock(page);
    return needed;
}

void
needed_report_lost(Relation table)
{
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("cannot index the old row versions of walrec table \"%s\"",
                   RelationGetRelationName(table)),
            errdetail("A snapshot may need versions with other keys, but walrec.max_log_size has "
                      "removed them from the log."),
            errhint("Try again when the oldest transactions have ended."));
}
