#include "page/change.h"

#include "access/visibilitymap.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/proc.h"

#include "log/append.h"
#include "page/checksum.h"
#include "page/cover.h"
#include "page/dirty.h"
#include "test_point.h"

#define MAP_HEADER_SIZE MAXALIGN(SizeOfPageHeaderData)
#define BLOCKS_PER_MAP_BYTE (BITS_PER_BYTE / BITS_PER_HEAPBLOCK)
#define BLOCKS_PER_MAP_PAGE ((BLCKSZ - MAP_HEADER_SIZE) * BLOCKS_PER_MAP_BYTE)

void
change_begin(Change *change, const TablePage *page, RecordType type)
{
    change->page = page;
    change->record = record_empty;
    change->record.type = type;
    change->record.file = page->file;
    change->record.block = page->block;
    change->record.durability = page->durability;
    change->chain = NULL;
    change->bytes_spent = 0;
    change->map_effect = MAP_KEEP;
    change->map = InvalidBuffer;
    patch_begin(&change->patch, page->data);
}

void
change_map(Change *change, Relation relation, MapEffect effect)
{
    uint16 flags = effect == MAP_SET ? PD_ALL_VISIBLE : 0;

    if (effect == MAP_KEEP || (effect == MAP_CLEAR && !page_is_all_visible(change->page->data)))
        return;

    /* Safe under our page lock: whoever extends a fork locks no table page meanwhile. */
    visibilitymap_pin(relation, change->page->block, &change->map);
    change->map_effect = effect;
    patch_write(&change->patch, PAGE_FLAGS_OFFSET, &flags, sizeof(flags));
}

void
change_stamp_row(Change *change, int row_offset, TransactionId xid, uint8 flags)
{
    flags |= row_header(change->patch.page + row_offset).flags & ROW_MARKED;
    patch_stamp_row(&change->patch, &change->record, row_offset, xid, flags);
}

MoveCost
change_cost_of_moving(const TablePage *page, int size)
{
    if (page->durability != DURABILITY_PERMANENT || cover_holds(page))
        return MOVE_COSTS_NOTHING;
    return size > 0 && cover_bytes_spent(page) + size >= MOVE_BUDGET ? MOVE_COSTS_IMAGE
                                                                     : MOVE_COSTS_BYTES;
}

bool
change_choose_to_move(Change *change, int size)
{
    if (change->patch.reads_page || change_cost_of_moving(change->page, size) != MOVE_COSTS_BYTES)
        return true;
    change->bytes_spent += size;
    return false;
}

/* Both bits go together: nothing is ever frozen, so no page waits to be. */
static MapBits
map_bits(BlockNumber block, MapEffect effect)
{
    uint8 mask = VISIBILITYMAP_VALID_BITS << (block % BLOCKS_PER_MAP_BYTE * BITS_PER_HEAPBLOCK);

    return (MapBits){MAP_HEADER_SIZE + block % BLOCKS_PER_MAP_PAGE / BLOCKS_PER_MAP_BYTE, mask,
                     effect == MAP_SET ? mask : 0};
}

static Lsn
log_and_apply(Change *change)
{
    const TablePage *page = change->page;
    LogRecord *record = &change->record;
    Bytes patch = patch_finish(&change->patch);
    bool permanent = page->durability == DURABILITY_PERMANENT;
    bool apply_first = carrier_checks_pages();
    CarriedPages carried = {InvalidBuffer, InvalidBuffer,
                            map_bits(page->block, change->map_effect)};
    XLogRecPtr last_to_flush = XactLastRecEnd;
    XLogRecPtr end;
    RecordBuffer encoded;
    LogAppend append;

    if (permanent)
    {
        record->after_image = patch;
        record->reads_page = change->patch.reads_page;
        carried.table = page->buffer;
        carried.map = change->map;
    }
    if (change->chain)
        record->prev_lsn = change->chain->last_lsn;
    record_encode(record, encoded.bytes);

    /* The page gets its patch even where the log does not. */
    record->after_image = patch;
    record->reads_page = change->patch.reads_page;
    if (BufferIsValid(change->map))
        LockBuffer(change->map, BUFFER_LOCK_EXCLUSIVE);

    append_begin(&append, record->size);
    START_CRIT_SECTION();
    record->lsn = append.lsn;
    if (dirty_page_mark(page))
        dirty_page_enter(page, record->lsn);
    if (change->chain)
        log_chain_advance(change->chain, record);
    if (apply_first)
        patch_apply(record, page->data);
    end = append_finish(&append, record, encoded.bytes, &carried);

    /* Other appenders need not wait for this; the page lock keeps the page off the disk. */
    if (!apply_first)
        patch_apply(record, page->data);
    if (BufferIsValid(change->map) && !permanent)
        map_bits_apply(change->map, &carried.map_bits);
    END_CRIT_SECTION();

    /* No crash spares the other tables, so their changes give a commit nothing to wait for. */
    if (permanent)
        cover_note_change(page, patch_is_whole_page(record) ? end : InvalidXLogRecPtr,
                          change->bytes_spent);
    else
        XactLastRecEnd = last_to_flush;

    if (BufferIsValid(change->map))
        UnlockReleaseBuffer(change->map);
    Assert(page_is_whole(page->data, page->block));
    return record->lsn;
}

static void
log_image(const TablePage *page)
{
    Change change;

    /* An image would carry damage done in memory into every copy of the cluster. */
    page_check(page);
    change_begin(&change, page, RECORD_IMAGE);
    patch_image(&change.patch);
    log_and_apply(&change);
}

/*
 * The server's redo pointer may move between the test for cover and the append. The delay makes
 * that checkpoint write the page with this change in it, so redo from there can do without.
 */
static pg_noinline Lsn
commit_under_cover(Change *change)
{
    Assert(!(MyProc->delayChkptFlags & DELAY_CHKPT_START));
    MyProc->delayChkptFlags |= DELAY_CHKPT_START;
    PG_TRY();
    {
        while (!cover_holds(change->page))
            log_image(change->page);
        test_point(POINT_APPEND_UNDER_COVER);
        log_and_apply(change);
    }
    PG_FINALLY();
    {
        MyProc->delayChkptFlags &= ~DELAY_CHKPT_START;
    }
    PG_END_TRY();
    return change->record.lsn;
}

Lsn
change_commit(Change *change)
{
    if (change->patch.reads_page && change->page->durability == DURABILITY_PERMANENT)
        return commit_under_cover(change);
    return log_and_apply(change);
}

void
change_format_if_new(const TablePage *page)
{
    Change change;

    if (!page_is_new(page->data))
        return;
    change_begin(&change, page, RECORD_FORMAT);
    patch_format(&change.patch, page->data, page->block);
    change_commit(&change);
}
