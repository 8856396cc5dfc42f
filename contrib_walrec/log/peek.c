#include "log/peek.h"

/* Enough for 256 MB of log. */
#define PLACES 32768

#define CACHE_LINE 64
#define USUAL_SIZE (2 * CACHE_LINE)

static Buffer buffers[PLACES];

void
peek_remember(uint64 number, Buffer buffer)
{
    buffers[number % PLACES] = buffer;
}

/* The log's files have one fork, and no other file is in its database. */
static inline bool
holds_page(Buffer buffer, Lsn lsn)
{
    BufferDesc *descriptor = GetBufferDescriptor(buffer - 1);
    RelFileLocator file;
    BlockNumber block;
    bool valid;

    pg_read_barrier();
    file = BufTagGetRelFileLocator(&descriptor->tag);
    block = descriptor->tag.blockNum;
    pg_read_barrier();
    valid = (pg_atomic_read_u32(&descriptor->state) & BM_VALID) != 0;
    pg_read_barrier();
    return valid && file.dbOid == LOG_DATABASE_OID && file_segment(file) == lsn_segment(lsn) &&
           block == lsn_page(lsn) % LOG_SEGMENT_PAGES;
}

static inline const char *
address_in(Buffer buffer, Lsn lsn)
{
    return BufferBlocks + (Size) (buffer - 1) * BLCKSZ + lsn_page_offset(lsn);
}

bool
peek_record(Lsn lsn, LogRecord *record, RecordBuffer *buffer)
{
    Buffer place = buffers[lsn_page(lsn) % PLACES];
    int room = BLCKSZ - lsn_page_offset(lsn);
    int size;

    if (place == InvalidBuffer || room < RECORD_HEADER_SIZE || !holds_page(place, lsn))
        return false;
    size = record_claimed_size(address_in(place, lsn));
    if (size > room)
        return false;

    /* Compilers make a fixed size much faster than one that they only know a bound for. */
    if (size <= USUAL_SIZE && room >= USUAL_SIZE)
        memcpy(buffer->bytes, address_in(place, lsn), USUAL_SIZE);
    else
        memcpy(buffer->bytes, address_in(place, lsn), size);
    return holds_page(place, lsn) && record_decode((Bytes){buffer->bytes, size}, lsn, record);
}

void
peek_prefetch(Lsn lsn)
{
    Buffer place = buffers[lsn_page(lsn) % PLACES];

    if (place == InvalidBuffer)
        return;
    __builtin_prefetch(GetBufferDescriptor(place - 1));
    for (int offset = 0; offset <= USUAL_SIZE; offset += CACHE_LINE)
        __builtin_prefetch(address_in(place, lsn) + offset);
}
