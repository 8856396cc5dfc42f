/*
 * Where the log lives: pages in shared_buffers, backed by segment files that no catalog knows.
 *
 * LSNs count record bytes only, so a page holds LOG_PAGE_CAPACITY of them. A log page is only
 * ever appended to; pd_lower marks how far.
 */
#ifndef WALREC_LOG_SEGMENT_H
#define WALREC_LOG_SEGMENT_H

#include "log/record.h"
#include "shared.h"

#include "storage/buf_internals.h"
#include "storage/bufmgr.h"

/* The newest; a log page has the highest version of the records on it. */
#define LOG_FORMAT_VERSION 2

/* The server hands out no OID this low to a database of its users. */
#define LOG_DATABASE_OID 9
#define LOG_DIRECTORY "base/9"
#define LOG_MASTER_FILE_NUMBER 1

#define LOG_DAMAGE_HINT                                                                            \
    "Put the file back, restore the cluster from a backup, or start the server with "              \
    "walrec.salvage."

typedef struct LogPageHeader
{
    char server_header[SizeOfPageHeaderData];
    uint16 version;
    uint16 first_record; /* offset of the first record that starts here, or zero */
    uint32 number;       /* low half of the page's number in the log */
} LogPageHeader;

#define LOG_PAGE_CAPACITY (BLCKSZ - sizeof(LogPageHeader))
#define LOG_SEGMENT_PAGES 512
#define LOG_SEGMENT_CAPACITY ((uint64) LOG_SEGMENT_PAGES * LOG_PAGE_CAPACITY)
#define LOG_MAX_PAGES_PER_APPEND (RECORD_MAX_SIZE / LOG_PAGE_CAPACITY + 2)

/* Segment 0 never exists, so zero is no record's LSN. */
#define LOG_FIRST_LSN LOG_SEGMENT_CAPACITY

static inline uint64
lsn_page(Lsn lsn)
{
    return lsn / LOG_PAGE_CAPACITY;
}

static inline int
lsn_page_offset(Lsn lsn)
{
    return (int) (sizeof(LogPageHeader) + lsn % LOG_PAGE_CAPACITY);
}

static inline uint64
lsn_segment(Lsn lsn)
{
    return lsn / LOG_SEGMENT_CAPACITY;
}

typedef struct LogBounds
{
    pg_atomic_uint64 insert_lsn; /* the end of the log; zero until it is known */
    char padding[PG_CACHE_LINE_SIZE];
    pg_atomic_uint64 oldest_lsn; /* the first retained record; raised under LOCK_DISCARD */
} LogBounds;

extern const SharedArea segment_area;
extern LogBounds *log_bounds;

static inline Lsn
log_insert_lsn(void)
{
    return pg_atomic_read_u64(&log_bounds->insert_lsn);
}

static inline Lsn
log_oldest_lsn(void)
{
    return pg_atomic_read_u64(&log_bounds->oldest_lsn);
}

static inline uint64
file_segment(RelFileLocator file)
{
    return file.relNumber - LOG_MASTER_FILE_NUMBER;
}

/* MarkBufferDirty() for an exclusively locked buffer, but cheap if it is dirty already. */
static inline void
buffer_ensure_dirty(Buffer buffer)
{
    uint32 dirty = BM_DIRTY | BM_JUST_DIRTIED;

    if (BufferIsLocal(buffer) ||
        (pg_atomic_read_u32(&GetBufferDescriptor(buffer - 1)->state) & dirty) != dirty)
        MarkBufferDirty(buffer);
}

extern RelFileLocator log_file(Oid number);
extern RelFileLocator segment_file(uint64 segment);
extern char *segment_path(uint64 segment);
extern bool segment_exists(uint64 segment);

/* The lowest and highest segment on disk; false if there is none. */
extern bool segment_find_range(uint64 *first, uint64 *last);

/* Creates the file with all its space, so that writing its pages cannot run out. */
extern void segment_prepare(uint64 segment);

/* Fails unless the log's disk has room for this much undo, and a few segments more. */
extern void segment_require_room(uint64 undo_bytes);

/* Removes every segment below this one, also those that a crash left behind. */
extern void segment_drop_before(uint64 segment);

/* The next pages take their buffers from a ring, so that a load does not empty the cache. */
extern void log_note_bulk_writer(void);

/* Makes pages up to this one fit for log_page_pin() without reading them from disk. */
extern void log_pages_make_ready(uint64 last_page);

/* Spares the writers that work for the next pages, within a small share of the buffers. */
extern void log_pages_make_ready_ahead(uint64 count);

/* Pins a page if its buffer is remembered; else InvalidBuffer. Never does I/O. */
extern Buffer log_page_pin_recent(uint64 number);
extern Buffer log_page_pin(uint64 number);
extern void log_page_remember(uint64 number, Buffer buffer);

/* Copies bytes to their place in a page, which it formats if they are its first. */
extern void log_page_write(Page page, Lsn lsn, Bytes bytes, Lsn record_lsn, int version);

#endif
