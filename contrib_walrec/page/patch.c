#include "page/patch.h"

#include "page/checksum.h"
#include "page/patch_step.h"

StaticAssertDecl(ROW_MAX_SLACK < 1 << ROWS_SLACK_BITS, "a step holds any slack");

/* What a STEP_ROWS adds. */
typedef struct AddedRows
{
    const char *first_row;
    Slot first_place;
    int first_slot;
    int count;
    bool stamped;
} AddedRows;

static inline void
put_step(Patch *patch, StepKind kind, int offset)
{
    uint16 head = (uint16) (kind << STEP_OFFSET_BITS | offset);

    patch->next = put_bytes(patch->next, &head, sizeof(head));
}

static inline void
forget_bytes(Patch *patch, int offset, int size)
{
    const char *page = patch->page;

    /* A new page and the gap are all zero. */
    if (!page_is_new(page) && (offset < page_lower(page) || offset + size > page_upper(page)))
        patch->checksum -= checksum_bytes(offset, page + offset, size);
}

static inline void
replace_in_checksum(Patch *patch, int offset, const void *data, int size)
{
    Assert(offset >= PAGE_FLAGS_OFFSET && offset + size <= BLCKSZ);
    forget_bytes(patch, offset, size);
    patch->checksum += checksum_bytes(offset, data, size);
}

static inline void
put_write(Patch *patch, int offset, const void *data, int size)
{
    put_step(patch, STEP_WRITE, offset);
    patch->next = put_bytes(put_varint(patch->next, size), data, size);
}

static inline void
put_zero(Patch *patch, int offset, int size)
{
    put_step(patch, STEP_ZERO, offset);
    patch->next = put_varint(patch->next, size);
}

static inline void
forget_stamp(Patch *patch, int offset)
{
    patch->checksum -= checksum_stamp(offset, stamp_read(patch->page + offset));
}

void
patch_begin(Patch *patch, const char *page)
{
    patch->page = page;
    patch->reads_page = false;
    patch->next = patch->bytes + sizeof(patch->checksum);
    patch->checksum = page_checksum(page);
    forget_stamp(patch, PAGE_LSN_OFFSET);
}

void
patch_write(Patch *patch, int offset, const void *data, int size)
{
    replace_in_checksum(patch, offset, data, size);
    put_write(patch, offset, data, size);
}

static void
put_move(Patch *patch, StepKind kind, int to, int from, int size)
{
    replace_in_checksum(patch, to, patch->page + from, size);
    put_step(patch, kind, to);
    patch->next = put_varint(put_varint(patch->next, size), fold_sign(from - to));
    patch->reads_page = true;
}

void
patch_move(Patch *patch, int to, int from, int size)
{
    put_move(patch, STEP_MOVE, to, from, size);
}

void
patch_shift_rows(Patch *patch, const Extent *rows, int count)
{
    int from = page_slot(patch->page, rows[count - 1].slot).offset;
    int top = page_slot(patch->page, rows[0].slot).offset;
    uint64 weights = 0;

    put_move(patch, STEP_SHIFT, rows[count - 1].offset, from,
             top + row_size(patch->page + top) - from);
    for (int i = 0; i < count; i++)
        weights += checksum_slot_weight(rows[i].slot);
    patch->checksum += weights * (uint64) (int64) (rows[0].offset - top);
}

void
patch_zero(Patch *patch, int offset, int size)
{
    forget_bytes(patch, offset, size);
    put_zero(patch, offset, size);
}

void
patch_image(Patch *patch)
{
    const char *page = patch->page;

    put_write(patch, PAGE_FLAGS_OFFSET, page + PAGE_FLAGS_OFFSET,
              PAGE_LSN_OFFSET - PAGE_FLAGS_OFFSET);
    put_write(patch, PAGE_HEADER_SIZE, page + PAGE_HEADER_SIZE,
              page_lower(page) - PAGE_HEADER_SIZE);
    if (page_lower(page) < page_upper(page))
        put_zero(patch, page_lower(page), page_upper(page) - page_lower(page));
    if (page_upper(page) < BLCKSZ)
        put_write(patch, page_upper(page), page + page_upper(page), BLCKSZ - page_upper(page));
}

void
patch_format(Patch *patch, const char *page, BlockNumber block)
{
    PageHeaderData header = {
        .pd_lower = PAGE_HEADER_SIZE, .pd_upper = BLCKSZ, .pd_special = BLCKSZ};
    char *bytes = (char *) &header;

    PageSetPageSizeAndVersion((Page) &header, BLCKSZ, PG_PAGE_LAYOUT_VERSION);
    bytes[PAGE_VERSION_OFFSET] = PAGE_FORMAT_VERSION;
    patch_begin(patch, page);
    patch->checksum += checksum_block_term(block);
    patch_write(patch, PAGE_FLAGS_OFFSET, bytes + PAGE_FLAGS_OFFSET,
                PAGE_LSN_OFFSET - PAGE_FLAGS_OFFSET);
    patch_zero(patch, PAGE_HEADER_SIZE, BLCKSZ - PAGE_HEADER_SIZE);
}

void
patch_write_changed(Patch *patch, int offset, const char *data, int size)
{
    const char *old = patch->page + offset;
    int start = bytes_common_prefix(old, data, size);

    while (start < size)
    {
        int end = start + bytes_differing_run(old + start, data + start, size - start);

        patch_write(patch, offset + start, data + start, end - start);
        start = end + bytes_common_prefix(old + end, data + end, size - end);
    }
}

void
patch_match_slots(Patch *patch, const char *copy)
{
    patch_write_changed(patch, PAGE_LOWER_OFFSET, copy + PAGE_LOWER_OFFSET, 2 * sizeof(uint16));
    patch_write_changed(patch, PAGE_HEADER_SIZE, copy + PAGE_HEADER_SIZE,
                        page_lower(copy) - PAGE_HEADER_SIZE);
}

/* Starts a STEP_ROWS. Its first row's header stands for all. */
static void
put_rows_head(Patch *patch, const LogRecord *record, const AddedRows *rows, int mode)
{
    RowVersion header = row_header(rows->first_row);

    mode |= (rows->count > 1 || rows->first_slot != record->slot ? ROWS_OWN_SLOTS : 0) |
            (header.xid != record->xid ? ROWS_OWN_XID : 0) | (rows->stamped ? 0 : ROWS_OWN_LSN);
    put_step(patch, STEP_ROWS, rows->first_place.offset);
    *patch->next++ = (char) mode;
    *patch->next++ = (char) header.flags;
    if (mode & ROWS_OWN_SLOTS)
        patch->next = put_varint(put_varint(patch->next, rows->first_slot), rows->count);
    if (mode & ROWS_OWN_XID)
        patch->next = put_varint(patch->next, header.xid);
    if (mode & ROWS_OWN_LSN)
        patch->next = put_varint(patch->next, header.lsn);
}

static inline void
put_row(Patch *patch, const char *row, int capacity)
{
    Bytes body = row_body(row);
    int slack = capacity - row_size(row);

    Assert(slack >= 0 && slack <= ROW_MAX_SLACK);
    patch->next = put_varint(patch->next, body.size << ROWS_SLACK_BITS | slack);
    patch->next = put_bytes(patch->next, body.data, body.size);
}

void
patch_place_row(Patch *patch, const LogRecord *record, const char *row, Slot place, bool stamped)
{
    const char *page = patch->page;
    uint16 bounds[] = {Max(page_lower(page), slot_offset(record->slot + 1)),
                       Min(page_upper(page), place.offset)};

    replace_in_checksum(patch, PAGE_LOWER_OFFSET, bounds, sizeof(bounds));
    replace_in_checksum(patch, slot_offset(record->slot), &place, sizeof(place));
    replace_in_checksum(patch, place.offset, row, row_size(row));
    put_rows_head(patch, record, &(AddedRows){row, place, record->slot, 1, stamped},
                  (bounds[0] != page_lower(page) ? ROWS_SET_LOWER : 0) |
                      (bounds[1] != page_upper(page) ? ROWS_SET_UPPER : 0));
    put_row(patch, row, place.capacity);
}

/* The rows from this index on that one step can hold. */
static AddedRows
rows_alike(const char *copy, const OffsetNumber *slots, const bool *stamped, int count)
{
    const char *first = page_row(copy, slots[0]);
    AddedRows rows = {first, page_slot(copy, slots[0]), slots[0], 1, stamped[0]};

    while (rows.count < count && slots[rows.count] == slots[0] + rows.count &&
           stamped[rows.count] == stamped[0] &&
           memcmp(page_row(copy, slots[rows.count]), first, ROW_SIZE_OFFSET) == 0)
        rows.count++;
    return rows;
}

void
patch_match_added_rows(Patch *patch, const LogRecord *record, const char *copy,
                       const OffsetNumber *slots, const bool *stamped, int count)
{
    int lower = page_lower(copy);
    int upper = page_upper(copy);
    int first_slot = slot_offset(slots[0]);

    replace_in_checksum(patch, PAGE_LOWER_OFFSET, copy + PAGE_LOWER_OFFSET, 2 * sizeof(uint16));
    replace_in_checksum(patch, first_slot, copy + first_slot, lower - first_slot);
    replace_in_checksum(patch, upper, copy + upper, page_upper(patch->page) - upper);
    for (int done = 0; done < count;)
    {
        AddedRows rows = rows_alike(copy, slots + done, stamped + done, count - done);
        int mode = 0;

        Assert(rows.first_row != NULL);
        if (done + rows.count == count)
            mode = ROWS_SET_UPPER | (lower != page_lower(patch->page) ? ROWS_SET_LOWER : 0);
        put_rows_head(patch, record, &rows, mode);
        for (int end = done + rows.count; done < end; done++)
            put_row(patch, page_row(copy, slots[done]), page_slot(copy, slots[done]).capacity);
    }
}

void
patch_match(Patch *patch, const char *copy)
{
    int lower = page_lower(copy);
    int upper = page_upper(copy);
    int old_lower = page_lower(patch->page);
    int old_upper = page_upper(patch->page);

    patch_match_slots(patch, copy);
    if (lower < upper && (lower < old_lower || upper > old_upper))
        patch_zero(patch, lower, upper - lower);
    patch_write_changed(patch, upper, copy + upper, BLCKSZ - upper);
}

void
patch_stamp(Patch *patch, int offset)
{
    forget_stamp(patch, offset);
    put_step(patch, STEP_STAMP, offset);
}

void
patch_stamp_row(Patch *patch, const LogRecord *record, int offset, TransactionId xid, uint8 flags)
{
    RowVersion old = row_header(patch->page + offset);
    bool same_xid = old.xid == xid;

    patch->checksum += checksum_row_header(offset, (RowVersion){NO_LSN, xid, flags}) -
                       checksum_row_header(offset, old);
    if (!same_xid && xid != record->xid)
        put_write(patch, offset, &xid, sizeof(xid));
    put_step(patch, !same_xid && xid == record->xid ? STEP_HEADER : STEP_FLAGS, offset);
    *patch->next++ = (char) flags;
}

Bytes
patch_finish(Patch *patch)
{
    Assert(patch->next <= patch->bytes + PATCH_MAX_SIZE);
    memcpy(patch->bytes, &patch->checksum, sizeof(patch->checksum));
    return (Bytes){patch->bytes, (int) (patch->next - patch->bytes)};
}
