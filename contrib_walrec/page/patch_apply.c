/* Reading a patch: checking its steps, and making them. */
#include "page/patch.h"

#include "page/checksum.h"
#include "page/patch_step.h"

typedef struct Step
{
    StepKind kind;
    int offset;
    uint64 size; /* of what it changes from the offset on; not for STEP_ROWS */
    int64 from;  /* STEP_MOVE and STEP_SHIFT */
    const char *data;
} Step;

/* A STEP_ROWS, as it stands before each of its rows is taken. */
typedef struct RowRun
{
    uint8 mode;
    RowVersion header;
    uint64 slot; /* of the row taken last, as are the next two */
    int64 offset;
    int capacity;
    uint64 rows_left;
} RowRun;

/* Leaves what follows the head of a STEP_ROWS to take_row_run(). */
static pg_attribute_always_inline Step
take_step(ByteReader *in)
{
    uint16 head;
    Step step;

    take_fixed(in, &head, sizeof(head));
    step = (Step){head >> STEP_OFFSET_BITS, head & ((1 << STEP_OFFSET_BITS) - 1)};
    if (step.kind == STEP_FLAGS || step.kind == STEP_HEADER)
    {
        step.size = ROW_HEADER_SIZE;
        step.data = take_bytes(in, 1).data;
    }
    else if (step.kind != STEP_ROWS)
        step.size = step.kind == STEP_STAMP ? STAMP_SIZE : take_varint(in);
    if (step.kind == STEP_WRITE)
        step.data = take_bytes(in, step.size).data;
    else if (step.kind >= STEP_MOVE)
        step.from = step.offset + unfold_sign(take_varint(in));
    return step;
}

static pg_attribute_always_inline RowRun
take_row_run(ByteReader *in, const LogRecord *record, int offset)
{
    RowRun run = {take_byte(in), .offset = offset};

    run.header.flags = take_byte(in);
    run.slot = (run.mode & ROWS_OWN_SLOTS ? take_varint(in) : record->slot) - (uint64) 1;
    run.rows_left = run.mode & ROWS_OWN_SLOTS ? take_varint(in) : 1;
    run.header.xid = run.mode & ROWS_OWN_XID ? take_varint(in) : record->xid;
    run.header.lsn = run.mode & ROWS_OWN_LSN ? take_varint(in) : record->lsn;
    return run;
}

/* Moves the run on to its next row, and returns that row's body. */
static pg_attribute_always_inline Bytes
take_row(ByteReader *in, RowRun *run)
{
    uint64 sizes = take_varint(in);
    Bytes body = take_bytes(in, sizes >> ROWS_SLACK_BITS);
    bool first = run->capacity == 0;

    run->capacity = ROW_BODY_OFFSET + body.size + (int) (sizes & ((1 << ROWS_SLACK_BITS) - 1));
    run->offset -= first ? 0 : run->capacity;
    run->slot++;
    run->rows_left--;
    return body;
}

static inline bool
lies_in_page(int64 offset, uint64 size)
{
    return offset >= PAGE_FLAGS_OFFSET && offset <= BLCKSZ && size <= (uint64) (BLCKSZ - offset);
}

/* Returns where the last of the rows starts. The reader fails if one lies outside the page. */
static int
skip_rows(ByteReader *in, const LogRecord *record, int offset)
{
    RowRun run = take_row_run(in, record, offset);

    in->failed |= run.rows_left == 0;
    while (run.rows_left > 0 && !in->failed)
    {
        Bytes body = take_row(in, &run);

        in->failed |= run.slot < 1 || run.slot > PAGE_MAX_SLOTS ||
                      body.size < ROW_HEADER_SIZE - ROW_BODY_OFFSET ||
                      !lies_in_page(run.offset, run.capacity);
    }
    return (int) run.offset;
}

/* Returns the start of the last row that the patch stamps: zero for none, -1 if unsound. */
static int
survey(const LogRecord *record)
{
    ByteReader in = byte_reader(record->after_image);
    int stamped_row = 0;

    take_bytes(&in, sizeof(uint64));
    while (bytes_remain(&in))
    {
        Step step = take_step(&in);

        if (!lies_in_page(step.offset, step.size) ||
            (step.kind >= STEP_MOVE && !(record->reads_page && lies_in_page(step.from, step.size))))
            return -1;
        if (step.kind == STEP_ROWS)
            stamped_row = skip_rows(&in, record, step.offset);
        else if (step.kind == STEP_FLAGS || step.kind == STEP_HEADER)
            stamped_row = step.offset;
        else if (step.kind == STEP_STAMP)
            stamped_row = step.offset - ROW_LSN_OFFSET;
    }
    return in.failed ? -1 : stamped_row;
}

bool
patch_is_sound(const LogRecord *record)
{
    return survey(record) >= 0;
}

int
patch_stamped_row(const LogRecord *record)
{
    int offset = survey(record);

    return Max(offset, 0);
}

/* This and the next return what their stamps add to the checksum. */
static inline uint64
apply_stamp(char *page, int offset, Lsn lsn)
{
    stamp_write(page + offset, lsn);
    return checksum_stamp(offset, lsn);
}

static pg_attribute_always_inline uint64
apply_rows(ByteReader *in, const LogRecord *record, int offset, char *page)
{
    RowRun run = take_row_run(in, record, offset);
    uint64 stamps = 0;

    while (run.rows_left > 0)
    {
        Bytes body = take_row(in, &run);
        Slot place = {run.offset, run.capacity};
        uint16 size = ROW_BODY_OFFSET + body.size;
        char *row = page + place.offset;

        row_set_header(row, run.header);
        put_bytes(put_bytes(row + ROW_SIZE_OFFSET, &size, sizeof(size)), body.data, body.size);
        memcpy(page + slot_offset((int) run.slot), &place, sizeof(place));
        if (!(run.mode & ROWS_OWN_LSN))
            stamps += checksum_stamp(place.offset + ROW_LSN_OFFSET, record->lsn);
    }
    if (run.mode & ROWS_SET_LOWER)
        ((PageHeader) page)->pd_lower = slot_offset((int) run.slot + 1);
    if (run.mode & ROWS_SET_UPPER)
        ((PageHeader) page)->pd_upper = run.offset;
    return stamps;
}

static void
apply_move(Step step, const char *before, char *page)
{
    int slots = step.kind == STEP_SHIFT ? Min(page_slot_count(before), PAGE_MAX_SLOTS) : 0;

    memcpy(page + step.offset, before + step.from, step.size);
    for (int number = 1; number <= slots; number++)
    {
        uint16 offset = page_slot(before, number).offset;
        uint16 shifted = offset + step.offset - step.from;

        if ((uint64) (offset - step.from) < step.size)
            memcpy(page + slot_offset(number), &shifted, sizeof(shifted));
    }
}

void
patch_apply(const LogRecord *record, char *page)
{
    ByteReader in = byte_reader(record->after_image);
    PGAlignedBlock copy;
    const char *before = record->reads_page ? memcpy(copy.data, page, BLCKSZ) : page;
    uint64 checksum;

    take_fixed(&in, &checksum, sizeof(checksum));
    while (bytes_remain(&in))
    {
        Step step = take_step(&in);
        char *place = page + step.offset;

        if (step.kind == STEP_HEADER)
            memcpy(place, &record->xid, sizeof(record->xid));
        if (step.kind == STEP_HEADER || step.kind == STEP_FLAGS)
        {
            place[ROW_FLAGS_OFFSET] = *step.data;
            checksum += apply_stamp(page, step.offset + ROW_LSN_OFFSET, record->lsn);
        }
        else if (step.kind == STEP_WRITE)
            memcpy(place, step.data, step.size);
        else if (step.kind == STEP_ROWS)
            checksum += apply_rows(&in, record, step.offset, page);
        else if (step.kind >= STEP_MOVE)
            apply_move(step, before, page);
        else if (step.kind == STEP_ZERO)
            memset(place, 0, step.size);
        else
            checksum += apply_stamp(page, step.offset, record->lsn);
    }
    checksum += apply_stamp(page, PAGE_LSN_OFFSET, open_zero_bit(record->lsn, PAGE_LSN_ZERO_BIT));
    checksum = checksum_as_stored(checksum);
    memcpy(page + PAGE_CHECKSUM_OFFSET, &checksum, sizeof(checksum));
}
