#include "history/trail.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "history/moment.h"
#include "log/read.h"
#include "row/tid.h"
#include "txn/version.h"

Trail *
trail_create(Past *past)
{
    Trail *trail = palloc0(sizeof(Trail));

    trail->past = past;
    return trail;
}

void
trail_rewind(Trail *trail)
{
    trail->member_index = 0;
    trail->next_block = 0;
    trail->slot = 0;
    trail->slot_count = 0;
    trail->next_tombstone = 0;
}

static inline void
set_version(Trail *trail, RowVersion version)
{
    Lsn floor = trail->past->since.settled_lsn;

    if (unlikely(version.flags & ROW_INDIRECT))
    {
        version = version_resolve(version, floor);
        if (log_oldest_lsn() > floor)
            moment_report_discarded();
    }
    trail->version = version;
    trail->exists = !(version.flags & ROW_DELETED);
    trail->at_start = false;
}

static void
read_record(Trail *trail, Lsn lsn)
{
    if (trail->record.lsn == lsn)
        return;
    past_read(lsn, &trail->record, &trail->buffer);
    if (trail->record.type != RECORD_UPDATE && trail->record.type != RECORD_LOAD)
        log_report_damage(lsn, "A row expects the record of a change here.");
}

TransactionId
trail_top_xid(Trail *trail)
{
    read_record(trail, trail->version.lsn);
    return trail->record.top_xid;
}

static char *
spare_body(Trail *trail)
{
    trail->spare_body ^= 1;
    return trail->bodies[trail->spare_body].bytes;
}

/* Puts the trail on the tombstone whose record it has read. */
static void
enter_tombstone(Trail *trail)
{
    const LogRecord *record = &trail->record;

    trail->member = members_find(&trail->past->members, record->file.relNumber);
    if (record->data.size == 0)
        moment_report_barrier(RelationGetRelationName(trail->member->root),
                              "deleted or moved rows before history was turned on", record->lsn,
                              record->top_xid);
    if (record->data.size > ROW_MAX_SIZE || !body_is_sound(record->data))
        log_report_damage(record->lsn, "The tombstone's row is malformed.");
    trail->tid = tid_make(record->block, record->slot);
    trail->body =
        (Bytes){memcpy(spare_body(trail), record->data.data, record->data.size), record->data.size};
    set_version(trail, (RowVersion){record->lsn, record->xid, ROW_DELETED});
}

static void
step_on_chain(Trail *trail)
{
    const LogRecord *record = &trail->record;

    CHECK_FOR_INTERRUPTS();
    read_record(trail, trail->version.lsn);
    if (!TransactionIdIsValid(record->before.xid))
        log_report_damage(record->lsn, "A row expects the record of an update or delete here.");
    if (record->before_image.size > 0)
        trail->body =
            before_image_apply(record->before_image, trail->body, (RowBuffer *) spare_body(trail));
    if (trail->body.size == 0)
        log_report_damage(record->lsn, "The before image does not fit its row.");
    set_version(trail, record->before);
}

/* A move within a table logs its tombstone after its insert, and is never in doubt. */
static inline Lsn
tombstone_of_move_within(const Past *past, Lsn insert_lsn)
{
    return lookup_find(past->moves, insert_lsn, insert_lsn);
}

void
trail_step_back(Trail *trail)
{
    if (trail->version.flags & ROW_FIRST)
    {
        Lsn tombstone = tombstone_of_move_within(trail->past, trail->version.lsn);

        if (tombstone == NO_LSN)
            tombstone = lookup_find(trail->past->moves, trail->version.lsn, 0);

        if (tombstone == NO_LSN)
        {
            trail->exists = false;
            trail->at_start = true;
            return;
        }
        read_record(trail, tombstone);
        enter_tombstone(trail);
    }
    step_on_chain(trail);
}

bool
trail_is_at_point(Trail *trail)
{
    const HistoryPoint *point = &trail->past->since;
    const Member *member = trail->member;
    Lsn lsn = trail->version.lsn;

    /* A frozen row has no record that says when it came. */
    if (unlikely(lsn < member->born_lsn))
    {
        if (trail->past->purpose != FOR_ROWS)
            moment_report_barrier(RelationGetRelationName(member->root),
                                  "filled the table with frozen rows", member->born_lsn,
                                  member->born_xid);
        trail->exists = false;
        return true;
    }
    return lsn < point->settled_lsn || trail->at_start ||
           (lsn < point->lsn && point_follows_xid(point, trail_top_xid(trail)));
}

/* False unless the slot has a row that the snapshot sees. */
static inline bool
enter_slot(Trail *trail)
{
    const char *row = page_row(trail->page.data, trail->slot);
    const Past *past = trail->past;

    if (row == NULL)
        return false;
    trail->member = &past->members.all[trail->member_index];
    trail->tid = tid_make(trail->next_block - 1, trail->slot);
    trail->body = row_body(row);
    set_version(trail, row_header(row));
    while (trail->version.lsn >= past->since.settled_lsn &&
           !past_is_committed(past, trail->version.lsn, trail->version.xid))
    {
        if (trail->version.flags & ROW_FIRST)
            return false;
        step_on_chain(trail);
    }
    return trail->exists;
}

static bool
block_is_wanted(const Trail *trail, const Member *member, BlockNumber block)
{
    return trail->past->purpose == FOR_ROWS ||
           (member->changed_blocks[block / BITS_PER_BYTE] >> block % BITS_PER_BYTE & 1);
}

static void
copy_page(Trail *trail, const Member *member, BlockNumber block)
{
    bool large = trail->past->purpose == FOR_ROWS && member->blocks > NBuffers / 4;
    TablePage page = {0};

    CHECK_FOR_INTERRUPTS();
    if (large && trail->strategy == NULL)
    {
        MemoryContext outer = MemoryContextSwitchTo(GetMemoryChunkContext(trail));

        trail->strategy = GetAccessStrategy(BAS_BULKREAD);
        MemoryContextSwitchTo(outer);
    }
    page_pin(&page, member->relation, block, large ? trail->strategy : NULL);
    page_lock(&page, BUFFER_LOCK_SHARE);
    memcpy(trail->page.data, page.data, BLCKSZ);
    page_release(&page);
    trail->slot = 0;
    trail->slot_count = page_slot_count(trail->page.data);
}

static bool
next_page(Trail *trail)
{
    const Members *members = &trail->past->members;

    for (; trail->member_index < members->count; trail->member_index++, trail->next_block = 0)
    {
        const Member *member = &members->all[trail->member_index];

        if (trail->past->purpose != FOR_ROWS && member->changed_blocks == NULL)
            continue;
        while (trail->next_block < member->blocks)
            if (block_is_wanted(trail, member, trail->next_block++))
            {
                copy_page(trail, member, trail->next_block - 1);
                return true;
            }
    }
    return false;
}

/* If a trigger swallowed a row on its way to a partition, the next insert may be another row's. */
static bool
is_deletion(const Past *past, Lsn tombstone_lsn)
{
    Lsn sequel = lookup_find(past->not_deleted, tombstone_lsn, 0);

    if (sequel != NO_LSN && tombstone_of_move_within(past, sequel) != NO_LSN)
        sequel = lookup_find(past->not_deleted, tombstone_lsn, sequel + 1);
    return sequel == NO_LSN;
}

static bool
next_tombstone(Trail *trail)
{
    Past *past = trail->past;

    while (trail->next_tombstone < lookup_count(past->tombstones))
    {
        Lsn lsn = lookup_at(past->tombstones, trail->next_tombstone++).key;

        CHECK_FOR_INTERRUPTS();
        if (!is_deletion(past, lsn))
            continue;
        read_record(trail, lsn);
        if (past_is_committed(past, lsn, trail->record.xid))
        {
            enter_tombstone(trail);
            return true;
        }
    }
    return false;
}

bool
trail_next_row(Trail *trail)
{
    do
    {
        while (trail->slot < trail->slot_count)
        {
            trail->slot++;
            if (enter_slot(trail))
                return true;
        }
    } while (next_page(trail));
    return next_tombstone(trail);
}

void
trail_restart_row(Trail *trail)
{
    if (trail->next_tombstone == 0)
        enter_slot(trail);
    else
    {
        trail->next_tombstone--;
        next_tombstone(trail);
    }
}
