#include "log/segment.h"

#include <fcntl.h>
#include <sys/statvfs.h>
#include <sys/stat.h>
#include <unistd.h>

#include "catalog/pg_tablespace_d.h"
#include "miscadmin.h"
#include "storage/fd.h"
#include "storage/md.h"
#include "storage/smgr.h"
#include "utils/memutils.h"

#include "test_point.h"

#define RECENT_BUFFER_COUNT 1024
#define DROP_BATCH 256
#define SPARE_SEGMENTS 4
#define READY_SHARE 64

typedef struct SegmentState
{
    LogBounds bounds;

    /* Both rise under LOCK_EXTEND. Nobody writes to a page before it is ready. */
    pg_atomic_uint64 ready_pages;
    pg_atomic_uint64 prepared_segment;

    pg_atomic_uint64 bulk_until_page;
    Buffer recent_buffers[RECENT_BUFFER_COUNT]; /* hints, by page number */
} SegmentState;

LogBounds *log_bounds;
static SegmentState *state;

RelFileLocator
log_file(Oid number)
{
    return (RelFileLocator){DEFAULTTABLESPACE_OID, LOG_DATABASE_OID, number};
}

RelFileLocator
segment_file(uint64 segment)
{
    return log_file((Oid) (LOG_MASTER_FILE_NUMBER + segment));
}

char *
segment_path(uint64 segment)
{
    return pstrdup(relpathperm(segment_file(segment), MAIN_FORKNUM).str);
}

bool
segment_exists(uint64 segment)
{
    return smgrexists(smgropen(segment_file(segment), INVALID_PROC_NUMBER), MAIN_FORKNUM);
}

/* Returns the next segment in the directory, or zero at its end. */
static uint64
next_segment_on_disk(DIR *directory)
{
    struct dirent *entry;

    while ((entry = ReadDir(directory, LOG_DIRECTORY)) != NULL)
    {
        char *end;
        uint64 number = strtoull(entry->d_name, &end, 10);

        if (*end == '\0' && number > LOG_MASTER_FILE_NUMBER)
            return number - LOG_MASTER_FILE_NUMBER;
    }
    return 0;
}

bool
segment_find_range(uint64 *first, uint64 *last)
{
    DIR *directory = AllocateDir(LOG_DIRECTORY);
    uint64 segment;

    *first = PG_UINT64_MAX;
    *last = 0;
    if (directory == NULL && errno == ENOENT)
        return false;
    while ((segment = next_segment_on_disk(directory)) != 0)
    {
        *first = Min(*first, segment);
        *last = Max(*last, segment);
    }
    FreeDir(directory);
    return *last > 0;
}

/* Returns zero or an error number. */
static int
append_zeros(int file, off_t from, off_t to)
{
    static const PGAlignedBlock zeros;

    while (from < to)
    {
        ssize_t written = pwrite(file, zeros.data, Min(BLCKSZ, to - from), from);

        if (written <= 0)
            return written < 0 ? errno : ENOSPC;
        from += written;
    }
    return 0;
}

/*
 * Only past the file's end. Where the file system cannot allocate, the C library writes zeros
 * instead, and in the part that has buffers that would race with their writes.
 */
static int
fill_file(int file)
{
    off_t full = (off_t) LOG_SEGMENT_PAGES * BLCKSZ;
    off_t size = lseek(file, 0, SEEK_END);
    int failure = EINTR;

    if (size < 0 || size >= full)
        return size < 0 ? errno : 0;
    while (failure == EINTR)
        failure = posix_fallocate(file, size, full - size);
    return failure == EOPNOTSUPP || failure == EINVAL || failure == ENOSYS
               ? append_zeros(file, size, full)
               : failure;
}

static void
allocate_file(uint64 segment)
{
    char *path = segment_path(segment);
    int file;
    int failure;

    if (segment >= PG_UINT32_MAX - LOG_MASTER_FILE_NUMBER)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("the walrec log has reached its last LSN"),
                errhint("Dump the database and restore it into a new cluster."));

    file = OpenTransientFile(path, O_RDWR | O_CREAT | PG_BINARY);
    failure = file < 0 ? errno : fill_file(file);
    if (file >= 0)
        CloseTransientFile(file);
    if (failure != 0)
    {
        errno = failure;
        ereport(ERROR, errcode_for_file_access(),
                errmsg("could not allocate walrec log segment \"%s\": %m", path),
                errhint("Check free disk space. walrec_stats shows what holds the log."));
    }
    pfree(path);
    test_point(POINT_APPEND_NEW_SEGMENT);
}

static void
prepare_locked(uint64 segment)
{
    uint64 next = pg_atomic_read_u64(&state->prepared_segment) + 1;

    for (next = Max(next, lsn_segment(log_insert_lsn())); next <= segment; next++)
    {
        allocate_file(next);
        pg_atomic_write_u64(&state->prepared_segment, next);
    }
}

void
segment_prepare(uint64 segment)
{
    if (segment <= pg_atomic_read_u64(&state->prepared_segment))
        return;
    shared_lock(LOCK_EXTEND, LW_EXCLUSIVE);
    prepare_locked(segment);
    shared_unlock(LOCK_EXTEND);
}

void
segment_require_room(uint64 undo_bytes)
{
    uint64 needed = undo_bytes + SPARE_SEGMENTS * LOG_SEGMENT_CAPACITY;
    struct statvfs disk;

    /* A file system that will not say, or has no fixed size, gets the benefit of the doubt. */
    if (statvfs(LOG_DIRECTORY, &disk) != 0 || disk.f_blocks == 0 ||
        (uint64) disk.f_bavail * disk.f_frsize >= needed)
        return;
    ereport(
        ERROR, errcode(ERRCODE_DISK_FULL),
        errmsg("too little disk space is left for the walrec log in \"%s\"", LOG_DIRECTORY),
        errdetail("Rolling back the open transactions would need %llu MB.",
                  (unsigned long long) (needed >> 20)),
        errhint(
            "Free disk space, or change fewer rows in one transaction. walrec_stats shows what holds the log."));
}

void
segment_drop_before(uint64 segment)
{
    DIR *directory = AllocateDir(LOG_DIRECTORY);
    RelFileLocator files[DROP_BATCH];
    int count = 0;
    uint64 found;

    do
    {
        found = next_segment_on_disk(directory);
        if (found != 0 && found < segment)
            files[count++] = segment_file(found);
        if (count == DROP_BATCH || (found == 0 && count > 0))
        {
            /*
             * Always as redo does it, unlinking at once. Otherwise the server keeps an empty file
             * until its next checkpoint, lest the number be reused, and ours never are.
             */
            DropRelationFiles(files, count, true);
            count = 0;
        }
    } while (found != 0);
    FreeDir(directory);
}

void
log_page_remember(uint64 number, Buffer buffer)
{
    state->recent_buffers[number % RECENT_BUFFER_COUNT] = buffer;
}

static Buffer
read_page(uint64 number, ReadBufferMode mode, BufferAccessStrategy strategy)
{
    Buffer buffer =
        ReadBufferWithoutRelcache(segment_file(number / LOG_SEGMENT_PAGES), MAIN_FORKNUM,
                                  number % LOG_SEGMENT_PAGES, mode, strategy, true);

    log_page_remember(number, buffer);
    return buffer;
}

void
log_note_bulk_writer(void)
{
    pg_atomic_write_u64(&state->bulk_until_page,
                        lsn_page(log_insert_lsn()) + 2 * LOG_SEGMENT_PAGES);
}

/* Other pages get no ring: most are discarded before they would have to be written. */
static BufferAccessStrategy
ring_for(uint64 page)
{
    static BufferAccessStrategy ring;

    if (page >= pg_atomic_read_u64(&state->bulk_until_page))
        return NULL;
    if (ring == NULL)
    {
        MemoryContext outer = MemoryContextSwitchTo(TopMemoryContext);

        ring = GetAccessStrategy(BAS_BULKWRITE);
        MemoryContextSwitchTo(outer);
    }
    return ring;
}

void
log_pages_make_ready(uint64 last_page)
{
    uint64 next;

    if (last_page < pg_atomic_read_u64(&state->ready_pages))
        return;
    shared_lock(LOCK_EXTEND, LW_EXCLUSIVE);
    prepare_locked(last_page / LOG_SEGMENT_PAGES);

    /* After a restart the tail page already holds records and must be read. */
    next = Max(pg_atomic_read_u64(&state->ready_pages), lsn_page(log_insert_lsn() - 1) + 1);
    for (; next <= last_page; next++)
        UnlockReleaseBuffer(read_page(next, RBM_ZERO_AND_LOCK, ring_for(next)));
    pg_atomic_write_u64(&state->ready_pages, next);
    shared_unlock(LOCK_EXTEND);
}

void
log_pages_make_ready_ahead(uint64 count)
{
    uint64 page = lsn_page(log_insert_lsn());
    uint64 last_page = page + Min(count, Min(LOG_SEGMENT_PAGES, NBuffers / READY_SHARE));

    /* One at a time: a writer that catches up waits for the lock. */
    while (++page <= last_page)
        log_pages_make_ready(page);
}

Buffer
log_page_pin_recent(uint64 number)
{
    Buffer buffer = state->recent_buffers[number % RECENT_BUFFER_COUNT];

    if (BufferIsValid(buffer) && ReadRecentBuffer(segment_file(number / LOG_SEGMENT_PAGES),
                                                  MAIN_FORKNUM, number % LOG_SEGMENT_PAGES, buffer))
        return buffer;
    return InvalidBuffer;
}

static void
explain_read_failure(void *page_number)
{
    uint64 number = *(uint64 *) page_number;

    errcontext("reading the walrec log at %X/%X, block %u of \"%s\"",
               LSN_FORMAT_ARGS((Lsn) (number * LOG_PAGE_CAPACITY)),
               (BlockNumber) (number % LOG_SEGMENT_PAGES),
               segment_path(number / LOG_SEGMENT_PAGES));
    if (geterrcode() == ERRCODE_UNDEFINED_FILE || geterrcode() == ERRCODE_DATA_CORRUPTED)
        errhint(LOG_DAMAGE_HINT);
}

Buffer
log_page_pin(uint64 number)
{
    Buffer buffer = log_page_pin_recent(number);

    if (!BufferIsValid(buffer))
    {
        ErrorContextCallback context = {error_context_stack, explain_read_failure, &number};

        error_context_stack = &context;
        buffer = read_page(number, RBM_NORMAL, NULL);
        error_context_stack = context.previous;
    }
    return buffer;
}

void
log_page_write(Page page, Lsn lsn, Bytes bytes, Lsn record_lsn, int version)
{
    LogPageHeader *header = (LogPageHeader *) page;
    int offset = lsn_page_offset(lsn);

    if (offset == sizeof(LogPageHeader) || PageIsNew(page))
    {
        PageInit(page, BLCKSZ, 0);
        header->number = (uint32) lsn_page(lsn);
    }
    header->version = Max(header->version, version);
    if (header->first_record == 0 && lsn_page(record_lsn) == lsn_page(lsn))
        header->first_record = lsn_page_offset(record_lsn);
    memcpy(page + offset, bytes.data, bytes.size);
    ((PageHeader) page)->pd_lower = Max(((PageHeader) page)->pd_lower, offset + bytes.size);
}

static Size
area_size(void)
{
    return sizeof(SegmentState);
}

static void
area_attach(void *memory)
{
    state = memory;
    log_bounds = &state->bounds;
    pg_atomic_init_u64(&log_bounds->insert_lsn, NO_LSN);
    pg_atomic_init_u64(&log_bounds->oldest_lsn, NO_LSN);
    pg_atomic_init_u64(&state->ready_pages, 0);
    pg_atomic_init_u64(&state->bulk_until_page, 0);
    pg_atomic_init_u64(&state->prepared_segment, 0);
}

const SharedArea segment_area = {"walrec log", area_size, area_attach};
