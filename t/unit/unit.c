#include "unit.h"

#include "page/patch_step.h"

#define MAX_ALLOCATIONS 20000

static void *allocations[MAX_ALLOCATIONS];
static int allocation_count;
static uint64 random_state;

void
unit_fail(const char *what, const char *file, int line)
{
    fprintf(stderr, "%s:%d: failed: %s\n", file, line, what);
    abort();
}

void
unit_begin_case(uint64 seed)
{
    while (allocation_count > 0)
        free(allocations[--allocation_count]);
    random_state = seed;
    random_state = random_bits();
}

void *
unit_alloc(Size size)
{
    void *memory = calloc(Max(size, 1), 1);

    CHECK(memory != NULL && allocation_count < MAX_ALLOCATIONS);
    allocations[allocation_count++] = memory;
    return memory;
}

Bytes
unit_copy(Bytes bytes)
{
    char *copy = unit_alloc(bytes.size);

    if (bytes.size > 0)
        memcpy(copy, bytes.data, bytes.size);
    return (Bytes){copy, bytes.size};
}

/* SplitMix64. */
uint64
random_bits(void)
{
    uint64 bits = random_state += UINT64CONST(0x9E3779B97F4A7C15);

    bits = (bits ^ (bits >> 30)) * UINT64CONST(0xBF58476D1CE4E5B9);
    bits = (bits ^ (bits >> 27)) * UINT64CONST(0x94D049BB133111EB);
    return bits ^ (bits >> 31);
}

int
random_between(int low, int high)
{
    CHECK(low <= high);
    return low + (int) (random_bits() % (uint64) (high - low + 1));
}

bool
random_percent(int percent)
{
    return random_between(1, 100) <= percent;
}

uint64
random_up_to(uint64 limit)
{
    int width = random_between(0, 64 - __builtin_clzll(limit | 1));
    uint64 value = width == 0 ? 0 : random_bits() >> (64 - width);

    return Min(value, limit);
}

/* Some are mostly zero, like the gap, so that new bytes often equal those they replace. */
static char *
noise(int size)
{
    char *bytes = unit_alloc(size);
    int zeros = random_percent(30) ? 90 : 0;

    for (int i = 0; i < size; i++)
        if (zeros == 0 || !random_percent(zeros))
            bytes[i] = (char) random_bits();
    return bytes;
}

Bytes
random_bytes(int size)
{
    return (Bytes){noise(size), size};
}

Bytes
random_body(int max_size)
{
    int size = BODY_MIN_SIZE + (int) random_up_to(max_size - BODY_MIN_SIZE);
    uint16 info = random_between(0, MaxTupleAttributeNumber);
    char *body = noise(size);

    memcpy(body, &info, sizeof(info));
    return (Bytes){body, size};
}

/* A regular pattern of changed bytes is the worst case for the headers of runs. */
static Bytes
change_some_bytes(Bytes body)
{
    char *edited = unconstify(char *, unit_copy(body).data);
    int stride = random_percent(50) ? random_between(1, 20) : 0;

    for (int i = BODY_MIN_SIZE + (int) random_up_to(body.size);
         i<body.size; i += stride> 0 ? stride : 1 + (int) random_up_to(body.size))
        edited[i] = (char) (edited[i] ^ random_between(1, 255));
    return (Bytes){edited, body.size};
}

static Bytes
replace_middle(Bytes body, int max_size)
{
    int head = random_between(BODY_MIN_SIZE, body.size);
    int tail = random_between(0, body.size - head);
    int size = head + (int) random_up_to(max_size - head - tail) + tail;
    char *edited = noise(size);

    memcpy(edited, body.data, head);
    memcpy(edited + size - tail, body.data + body.size - tail, tail);
    return (Bytes){edited, size};
}

Bytes
random_edit(Bytes body, int max_size)
{
    if (random_percent(20))
        return random_body(max_size);
    return random_percent(40) ? change_some_bytes(body) : replace_middle(body, max_size);
}

bool
bytes_equal(Bytes a, Bytes b)
{
    return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

bool
records_equal(const LogRecord *a, const LogRecord *b)
{
    return a->lsn == b->lsn && a->size == b->size && a->type == b->type && a->xid == b->xid &&
           a->top_xid == b->top_xid && a->cid == b->cid && a->prev_lsn == b->prev_lsn &&
           a->undo_next_lsn == b->undo_next_lsn && a->undoes_lsn == b->undoes_lsn &&
           RelFileLocatorEquals(a->file, b->file) && a->block == b->block && a->slot == b->slot &&
           a->operation == b->operation && a->durability == b->durability &&
           a->after_alter == b->after_alter && a->reads_page == b->reads_page &&
           a->before.lsn == b->before.lsn && a->before.xid == b->before.xid &&
           a->before.flags == b->before.flags &&
           memcmp(&a->moved_to, &b->moved_to, sizeof(a->moved_to)) == 0 &&
           a->speculative_token == b->speculative_token && a->cutoff_xid == b->cutoff_xid &&
           bytes_equal(a->lockers, b->lockers) && bytes_equal(a->before_image, b->before_image) &&
           bytes_equal(a->after_image, b->after_image) && bytes_equal(a->data, b->data);
}

bool
starts_by_shifting_rows(const LogRecord *record)
{
    ByteReader in = byte_reader(record->after_image);
    uint16 head;

    take_bytes(&in, sizeof(uint64));
    take_fixed(&in, &head, sizeof(head));
    return !in.failed && head >> STEP_OFFSET_BITS == STEP_SHIFT;
}
