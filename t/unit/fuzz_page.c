/* Arbitrary bytes as a table page. One that passes the layout check must be safe to work on. */
#include "fuzz.h"

#include "page/checksum.h"
#include "page/rearrange.h"

#define FUZZ_BLOCK 1

static char *
page_from_input(const uint8 *input, int size)
{
    char *page = unit_alloc(BLCKSZ);
    int head;

    memcpy(page, input, Min(size, PAGE_HEADER_SIZE));
    head = Min(size, Max(page_lower(page), PAGE_HEADER_SIZE));
    memcpy(page, input, head);
    memcpy(page + BLCKSZ - (size - head), input + head, size - head);
    return page;
}

static void
read_rows(const char *page)
{
    for (int slot = 0; slot <= page_slot_count(page) + 1; slot++)
    {
        const char *row = page_row(page, slot);

        if (row)
            body_to_tuple(row_body(row), row_header(row).xid,
                          unit_alloc(row_body(row).size + BODY_TO_TUPLE_GROWTH));
    }
}

static void
check_same_rows(const char *page, const char *copy)
{
    int faulty_slot;

    CHECK(space_check(copy, &faulty_slot) == NULL);
    for (int slot = 1; slot <= page_slot_count(page); slot++)
    {
        const char *row = page_row(page, slot);
        const char *copied = page_row(copy, slot);

        CHECK((row == NULL) == (copied == NULL));
        CHECK(row == NULL ||
              bytes_equal((Bytes){row, row_size(row)}, (Bytes){copied, row_size(copied)}));
    }
}

/* Logged as a patch, a rearrangement keeps every row. */
static void
apply_rearrangement(char *page, const Rearrangement *plan, bool by_moves)
{
    const char *before = unit_copy((Bytes){page, BLCKSZ}).data;
    Patch *patch = unit_alloc(sizeof(Patch));
    LogRecord record = {page_lsn(page)};

    patch_begin(patch, page);
    rearrange_patch(patch, plan, by_moves);
    record.after_image = patch_finish(patch);
    record.reads_page = patch->reads_page;
    CHECK(patch_is_sound(&record));
    patch_apply(&record, page);
    CHECK(page_is_whole(page, FUZZ_BLOCK));
    check_same_rows(before, page);
}

/* Each plan gives the room that it promised. */
static void
try_rearranging(char *page, int slot, int size, Lsn settled)
{
    int promised = space_for_new_row(page, settled);
    Rearrangement *plan = unit_alloc(sizeof(Rearrangement));

    if (page_row(page, slot) == NULL)
    {
        rearrange_for_new_row(page, settled, plan);
        apply_rearrangement(page, plan, size & 1);
        CHECK(promised == 0 || space_in_gap(page, slot) >= promised);
    }
    else if (size > page_slot(page, slot).capacity &&
             rearrange_for_growth(page, slot, size, settled, plan))
    {
        if (size & 2)
            rearrange_evenly(page, slot, size, settled, plan);
        apply_rearrangement(page, plan, size & 1);
        CHECK(page_slot(page, slot).capacity >= size);
    }
}

static void
try_finding_room(const char *page, int slot, int size)
{
    int offset = space_find(page, slot, size);

    if (offset == 0)
        return;
    CHECK(offset >= Max(page_lower(page), slot_offset(slot + 1)) && offset + size <= BLCKSZ);
    for (int number = 1; number <= page_slot_count(page); number++)
    {
        Slot other = page_slot(page, number);

        CHECK(number == slot || other.offset == 0 || other.offset >= offset + size ||
              other.offset + other.capacity <= offset);
    }
}

int
LLVMFuzzerInitialize(int *argc, char ***argv)
{
    checksum_init();
    return 0;
}

int
LLVMFuzzerTestOneInput(const uint8 *input, size_t size)
{
    uint16 choices[2];
    uint64 checksum;
    char *page;
    int slot;

    if (size > BLCKSZ)
        return 0;
    unit_begin_case(0);
    page = page_from_input(input, (int) size);
    page_is_whole(page, FUZZ_BLOCK);
    if (space_check(page, &slot) != NULL || page_is_new(page))
        return 0;

    /* A reader refuses a page that is newer than the end of the log. */
    if (page_lsn(page) >= FUZZ_LSN)
        return 0;

    checksum = checksum_as_stored(checksum_compute(page, FUZZ_BLOCK));
    memcpy(page + PAGE_CHECKSUM_OFFSET, &checksum, sizeof(checksum));
    read_rows(page);

    /* The engine never reads pd_lsn, so its bytes are free to choose a slot and a row size. */
    memcpy(choices, page, sizeof(choices));
    slot = page_row(page, choices[0]) ? choices[0] : space_next_slot(page, 0);
    if (slot == 0)
        return 0;
    try_finding_room(page, slot, ROW_HEADER_SIZE + choices[1] % BLCKSZ);
    try_rearranging(page, slot, ROW_HEADER_SIZE + choices[1] % BLCKSZ, page_lsn(page) - choices[1]);
    return 0;
}
