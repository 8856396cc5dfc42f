#include "page/patch.h"

#include "page/checksum.h"

/* A step starts with 16 bits: its kind above its offset. Stored on disk. */
typedef enum StepKind
{
    STEP_WRITE, /* a size and that many bytes follow */
    STEP_ZERO,  /* a size follows */
    STEP_STAMP
} StepKind;

#define OFFSET_BITS 13

typedef struct Step
{
    StepKind kind;
    int offset;
    uint64 size;
    const char *data;
} Step;

static inline void
put_step(Patch *patch, StepKind kind, int offset)
{
    uint16 head = (uint16) (kind << OFFSET_BITS | offset);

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
forget_stamp(Patch *patch, int offset)
{
    patch->checksum -= checksum_stamp(offset, stamp_read(patch->page + offset));
}

void
patch_begin(Patch *patch, const char *page)
{
    patch->page = page;
    patch->next = patch->bytes + sizeof(patch->checksum);
    patch->checksum = page_checksum(page);
    forget_stamp(patch, PAGE_LSN_OFFSET);
}

void
patch_write(Patch *patch, int offset, const void *data, int size)
{
    Assert(offset >= PAGE_FLAGS_OFFSET && offset + size <= BLCKSZ);
    forget_bytes(patch, offset, size);
    patch->checksum += checksum_bytes(offset, data, size);
    put_step(patch, STEP_WRITE, offset);
    patch->next = put_bytes(put_varint(patch->next, size), data, size);
}

static void
patch_zero(Patch *patch, int offset, int size)
{
    forget_bytes(patch, offset, size);
    put_step(patch, STEP_ZERO, offset);
    patch->next = put_varint(patch->next, size);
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

static void
match_slots(Patch *patch, const char *copy)
{
    patch_write_changed(patch, PAGE_LOWER_OFFSET, copy + PAGE_LOWER_OFFSET, 2 * sizeof(uint16));
    patch_write_changed(patch, PAGE_HEADER_SIZE, copy + PAGE_HEADER_SIZE,
                        page_lower(copy) - PAGE_HEADER_SIZE);
}

void
patch_match_added_rows(Patch *patch, const char *copy)
{
    int upper = page_upper(copy);

    match_slots(patch, copy);
    patch_write(patch, upper, copy + upper, page_upper(patch->page) - upper);
}

void
patch_match(Patch *patch, const char *copy)
{
    int lower = page_lower(copy);
    int upper = page_upper(copy);
    int old_lower = page_lower(patch->page);
    int old_upper = page_upper(patch->page);

    match_slots(patch, copy);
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
patch_stamp_zeroed(Patch *patch, int offset)
{
    put_step(patch, STEP_STAMP, offset);
}

Bytes
patch_finish(Patch *patch)
{
    Assert(patch->next <= patch->bytes + PATCH_MAX_SIZE);
    memcpy(patch->bytes, &patch->checksum, sizeof(patch->checksum));
    return (Bytes){patch->bytes, (int) (patch->next - patch->bytes)};
}

static inline Step
take_step(ByteReader *in)
{
    uint16 head;
    Step step;

    take_fixed(in, &head, sizeof(head));
    step.kind = head >> OFFSET_BITS;
    step.offset = head & ((1 << OFFSET_BITS) - 1);
    step.size = step.kind == STEP_STAMP ? STAMP_SIZE : take_varint(in);
    step.data = step.kind == STEP_WRITE ? take_bytes(in, step.size).data : NULL;
    return step;
}

bool
patch_is_sound(Bytes patch)
{
    ByteReader in = byte_reader(patch);

    take_bytes(&in, sizeof(uint64));
    while (bytes_remain(&in))
    {
        Step step = take_step(&in);

        if (step.kind > STEP_STAMP || step.offset < PAGE_FLAGS_OFFSET ||
            step.size > (uint64) (BLCKSZ - step.offset))
            return false;
    }
    return !in.failed;
}

int
patch_stamped_row(Bytes patch)
{
    ByteReader in = byte_reader(patch);
    int offset = 0;

    take_bytes(&in, sizeof(uint64));
    while (bytes_remain(&in))
    {
        Step step = take_step(&in);

        if (step.kind == STEP_STAMP)
            offset = step.offset - ROW_LSN_OFFSET;
    }
    return offset;
}

static inline uint64
apply_stamp(char *page, int offset, Lsn lsn)
{
    stamp_write(page + offset, lsn);
    return checksum_stamp(offset, lsn);
}

void
patch_apply(Bytes patch, char *page, Lsn lsn)
{
    ByteReader in = byte_reader(patch);
    uint64 checksum;

    take_fixed(&in, &checksum, sizeof(checksum));
    while (bytes_remain(&in))
    {
        Step step = take_step(&in);

        if (step.kind == STEP_WRITE)
            memcpy(page + step.offset, step.data, step.size);
        else if (step.kind == STEP_ZERO)
            memset(page + step.offset, 0, step.size);
        else
            checksum += apply_stamp(page, step.offset, lsn);
    }
    checksum += apply_stamp(page, PAGE_LSN_OFFSET, open_zero_bit(lsn, PAGE_LSN_ZERO_BIT));
    checksum = checksum_as_stored(checksum);
    memcpy(page + PAGE_CHECKSUM_OFFSET, &checksum, sizeof(checksum));
}
