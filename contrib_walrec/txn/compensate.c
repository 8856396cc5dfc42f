#include "txn/compensate.h"

#include "log/read.h"
#include "page/change.h"
#include "txn/lockers.h"
#include "txn/version.h"

static int
changed_slot_count(const LogRecord *update)
{
    return update->slot != 0 ? 1 : update->data.size / (int) sizeof(OffsetNumber);
}

static int
changed_slot(const LogRecord *update, int index)
{
    OffsetNumber slot = update->slot;

    if (slot == 0)
        memcpy(&slot, update->data.data + index * sizeof(slot), sizeof(slot));
    return slot;
}

/* The LSN of the version in a slot, or NO_LSN if it has no row. */
static Lsn
version_lsn_in(const TablePage *page, int slot)
{
    const char *row = page_row(page->data, slot);

    return row ? row_version(row).lsn : NO_LSN;
}

static bool
plan_removal(Change *change, const LogRecord *insert)
{
    bool found = false;

    for (int i = 0; i < changed_slot_count(insert); i++)
    {
        int slot = changed_slot(insert, i);

        if (version_lsn_in(change->page, slot) != insert->lsn)
            continue;
        patch_write(&change->patch, slot_offset(slot), &SLOT_UNDONE, sizeof(Slot));
        found = true;
    }
    return found;
}

static void
plan_old_body(Change *change, const LogRecord *update, Slot slot)
{
    RowBuffer buffer;
    Bytes body = row_body(change->page->data + slot.offset);
    uint16 size;

    body = before_image_apply(update->before_image, body, &buffer);
    size = ROW_BODY_OFFSET + body.size;
    if (body.size == 0 || size > slot.capacity)
        log_report_damage(update->lsn, "The before image does not fit its row.");
    patch_write_changed(&change->patch, slot.offset + ROW_SIZE_OFFSET, (char *) &size,
                        sizeof(size));
    patch_write_changed(&change->patch, slot.offset + ROW_BODY_OFFSET, body.data, body.size);
}

static bool
plan_restoration(Change *change, const LogRecord *update, Lockers *lockers)
{
    RowVersion before = update->before;
    Slot slot;

    if (version_lsn_in(change->page, update->slot) != update->lsn)
        return false;
    slot = page_slot(change->page->data, update->slot);
    if (update->before_image.size > 0)
        plan_old_body(change, update, slot);

    /* The newest record has every running locker; what an older one lists is stale. */
    before.flags &= ~(ROW_LOCKERS | ROW_MARKED);
    lockers_read(change->page->data + slot.offset, lockers);

    /*
     * A mark stays, as the aborted version's index entries do. The row also takes the CLR's LSN, so
     * that whoever compares its LSN with an earlier one learns that it may have new entries.
     */
    if (lockers->count > 0 || row_is_marked(change->page->data + slot.offset))
    {
        uint8 flags = version_flags_under_lock(before);

        change->record.before = before;
        change->record.lockers = lockers_bytes(lockers);
        change_stamp_row(change, slot.offset, before.xid,
                         lockers->count > 0 ? flags : flags & ~ROW_LOCKERS);
    }
    else
    {
        char header[ROW_SIZE_OFFSET];

        row_set_header(header, before);
        patch_write_changed(&change->patch, slot.offset, header, sizeof(header));
    }
    return true;
}

Lsn
compensate_on_page(const TablePage *page, const LogRecord *update, Txn *txn)
{
    Change change;
    Lockers lockers;

    change_begin(&change, page, RECORD_CLR);
    if (!(update->operation == OPERATION_INSERT ? plan_removal(&change, update)
                                                : plan_restoration(&change, update, &lockers)))
        return NO_LSN;
    change.record.xid = update->xid;
    change.record.operation = update->operation;
    change.record.after_alter = update->after_alter;
    change.record.slot = update->slot;
    change.record.undoes_lsn = update->lsn;
    if (txn)
    {
        change.chain = &txn->chain;
        change.record.top_xid = txn->xid;
        change.record.undo_next_lsn = update->prev_lsn;
    }
    return change_commit(&change);
}

static void
read_undoable(Lsn lsn, LogRecord *update, RecordBuffer *buffer)
{
    log_read(lsn, update, buffer);
    if (update->type != RECORD_UPDATE)
        log_report_damage(lsn, "An aborted row expects an UPDATE record here.");
}

static void
compensate_newer_than(const TablePage *page, int slot, Lsn lsn)
{
    RecordBuffer buffer;
    LogRecord update;

    while (version_lsn_in(page, slot) > lsn)
    {
        read_undoable(version_lsn_in(page, slot), &update, &buffer);
        if (compensate_on_page(page, &update, NULL) == NO_LSN)
            log_report_damage(update.lsn, "The record does not belong to the row that names it.");
    }
}

static void
compensate_version(const TablePage *page, int slot, Lsn lsn)
{
    RecordBuffer buffer;
    LogRecord update;

    /* A record gets one CLR, so the rows that were inserted together go together. */
    read_undoable(lsn, &update, &buffer);
    if (update.slot == 0)
        for (int i = 0; i < changed_slot_count(&update); i++)
            compensate_newer_than(page, changed_slot(&update, i), lsn);
    compensate_newer_than(page, slot, lsn - 1);
}

void
compensate_row(const TablePage *page, int slot)
{
    const char *row;

    while ((row = page_row(page->data, slot)) != NULL && row_header(row).lsn >= settled_lsn())
    {
        RowVersion version = row_version(row);

        if (version_fate(version) != FATE_ABORTED)
            return;
        compensate_version(page, slot, version.lsn);
    }
}
