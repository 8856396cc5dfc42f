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

static inline ByteReader
steps_of(const LogRecord *record)
{
    ByteReader in = byte_reader(record->after_image);

    take_bytes(&in, sizeof(uint64));
    return in;
}

static inline bool
stamps_row(Step step)
{
    return step.kind == STEP_FLAGS || step.kind == STEP_HEADER;
}

/* Leaves what follows the head of a STEP_ROWS to take_row_run(). */
static pg_attribute_always_inline Step
take_step(ByteReader *in)
{
    uint16 head;
    Step step;

    take_fixed(in, &head, sizeof(head));
    step = (Step){head >> STEP_OFFSET_BITS, head & ((1 << STEP_OFFSET_BITS) - 1)};
    if (stamps_row(step))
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
    ByteReader in = steps_of(record);
    int stamped_row = 0;

    while (bytes_remain(&in))
    {
        Step step = take_step(&in);

        if (!lies_in_page(step.offset, step.size) ||
            (step.kind >= STEP_MOVE && !(record->reads_page && lies_in_page(step.from, step.size))))
            return -1;
        if (step.kind == STEP_ROWS)
            stamped_row = skip_rows(&in, record, step.offset);
        else if (stamps_row(step))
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
    const Slot *restrict old = (const Slot *) (before + slot_offset(1));
    Slot *restrict new = (Slot *) (page + slot_offset(1));
    uint16 from = step.from;
    uint16 size = step.size;
    uint16 distance = step.offset - from;

    memcpy(page + step.offset, before + step.from, step.size);

    /* Every slot is stored whole and without a branch, so the compiler can do several at once. */
    for (int i = 0; i < slots; i++)
        new[i] = (Slot){new[i].offset + ((uint16) (old[i].offset - from) < size ? distance : 0),
                        new[i].capacity};
}

/* Moves read "before", a copy of the page. Returns what the stamps add to the checksum. */
static pg_attribute_always_inline uint64
apply_steps(ByteReader in, const LogRecord *record, char *before, char *page)
{
    uint64 stamps = 0;

    while (bytes_remain(&in))
    {
        Step step = take_step(&in);
        char *place = page + step.offset;

        if (step.kind == STEP_HEADER)
            memcpy(place, &record->xid, sizeof(record->xid));
        if (stamps_row(step))
        {
            place[ROW_FLAGS_OFFSET] = *step.data;
            stamps += apply_stamp(page, step.offset + ROW_LSN_OFFSET, record->lsn);

            /* Earlier steps may have shifted the row, and later ones move bytes within it. */
            if (record->reads_page)
                memcpy(before + step.offset, place, Min(row_size(place), BLCKSZ - step.offset));
        }
        else if (step.kind == STEP_WRITE)
            memcpy(place, step.data, step.size);
        else if (step.kind == STEP_ROWS)
            stamps += apply_rows(&in, record, step.offset, page);
        else if (step.kind >= STEP_MOVE)
            apply_move(step, before, page);
        else if (step.kind == STEP_ZERO)
            memset(place, 0, step.size);
        else
            stamps += apply_stamp(page, step.offset, record->lsn);
    }
    return stamps;
}

void
patch_apply(const LogRecord *record, char *page)
{
    ByteReader in = byte_reader(record->after_image);
    PGAlignedBlock before;
    uint64 checksum;

    if (record->reads_page)
        memcpy(before.data, page, BLCKSZ);
    take_fixed(&in, &checksum, sizeof(checksum));
    checksum += apply_steps(in, record, before.data, page);
    checksum += apply_stamp(page, PAGE_LSN_OFFSET, open_zero_bit(record->lsn, PAGE_LSN_ZERO_BIT));
    checksum = checksum_as_stored(checksum);
    memcpy(page + PAGE_CHECKSUM_OFFSET, &checksum, sizeof(checksum));
}

void
patch_apply_to_row(const LogRecord *record, char *page)
{
    ByteReader own_steps = steps_of(record);
    PGAlignedBlock before = {0};

    for (ByteReader in = own_steps; record->reads_page && bytes_remain(&in);)
    {
        Step step;

        own_steps = in;
        step = take_step(&in);
        if (stamps_row(step) || step.kind == STEP_ROWS)
            break;
    }
    apply_steps(own_steps, record, before.data, page);
}

void
patch_continue_on_copy(Patch *patch, char *copy)
{
    LogRecord so_far = {.after_image = patch_finish(patch)};

    memcpy(copy, patch->page, BLCKSZ);
    apply_steps(steps_of(&so_far), &so_far, unconstify(char *, patch->page), copy);
    patch->page = copy;
}
