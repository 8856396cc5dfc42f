#include "log/read.h"

#include "miscadmin.h"
#include "storage/smgr.h"

#include "log/peek.h"
#include "log/remains.h"
#include "settings.h"

void
log_report_damage(Lsn lsn, const char *what)
{
    ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
            errmsg("the walrec log is damaged at %X/%X, block %u of \"%s\"", LSN_FORMAT_ARGS(lsn),
                   (BlockNumber) (lsn_page(lsn) % LOG_SEGMENT_PAGES),
                   segment_path(lsn_segment(lsn))),
            errdetail("%s", what), errhint(LOG_DAMAGE_HINT));
    pg_unreachable();
}

/* Returns the page that holds lsn, share-locked. It may be new. */
static Buffer
lock_page(Lsn lsn)
{
    Buffer buffer = log_page_pin(lsn_page(lsn));
    Page page = BufferGetPage(buffer);
    const LogPageHeader *header = (const LogPageHeader *) page;

    LockBuffer(buffer, BUFFER_LOCK_SHARE);
    if (PageIsNew(page))
        return buffer;
    if (header->version < 1 || header->version > LOG_FORMAT_VERSION)
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("block %u of walrec log segment \"%s\" has format version %u, but this "
                       "build reads versions 1 to %u",
                       BufferGetBlockNumber(buffer), segment_path(lsn_segment(lsn)),
                       header->version, LOG_FORMAT_VERSION),
                errhint("Install the walrec release that wrote it, or restore from a backup."));
    if (header->number != (uint32) lsn_page(lsn))
        log_report_damage(lsn, "The page belongs to another part of the log.");
    return buffer;
}

static void
read_from_buffers(Lsn lsn, LogRecord *record, RecordBuffer *buffer)
{
    int size = RECORD_HEADER_SIZE; /* until the real one is known */
    int copied = 0;

    while (copied < size)
    {
        Buffer page = lock_page(lsn + copied);
        int offset = lsn_page_offset(lsn + copied);

        peek_remember(lsn_page(lsn + copied), page);
        while (copied < size && offset < BLCKSZ)
        {
            int part = Min(size - copied, BLCKSZ - offset);

            memcpy(buffer->bytes + copied, BufferGetPage(page) + offset, part);
            copied += part;
            offset += part;
            if (copied == RECORD_HEADER_SIZE)
                size = Min(record_claimed_size(buffer->bytes), RECORD_MAX_SIZE);
        }
        UnlockReleaseBuffer(page);
    }
    if (!record_decode((Bytes){buffer->bytes, copied}, lsn, record))
        log_report_damage(lsn, "The record does not match its checksum.");
}

void
log_read(Lsn lsn, LogRecord *record, RecordBuffer *buffer)
{
    if (!peek_record(lsn, record, buffer))
        read_from_buffers(lsn, record, buffer);
}

bool
log_read_retained(Lsn lsn, LogRecord *record, RecordBuffer *buffer)
{
    bool retained;

    if (lsn >= log_oldest_lsn() && peek_record(lsn, record, buffer))
        return true;
    if (setting_salvage)
        return remains_read(lsn, record, buffer);

    shared_lock(LOCK_DISCARD, LW_SHARED);
    retained = lsn >= log_oldest_lsn();
    if (retained)
        read_from_buffers(lsn, record, buffer);
    shared_unlock(LOCK_DISCARD);
    return retained;
}

const LogRecord *
log_read_often(Lsn lsn)
{
    static RecordBuffer buffer;
    static LogRecord record;
    static Lsn held_lsn = NO_LSN;

    if (lsn == held_lsn && lsn >= log_oldest_lsn())
        return &record;
    held_lsn = NO_LSN;
    if (!log_read_retained(lsn, &record, &buffer))
        return NULL;
    held_lsn = lsn;
    return &record;
}

Lsn
log_next_record_start(Lsn lsn)
{
    Lsn end = log_insert_lsn();

    for (uint64 page = lsn_page(lsn); page * LOG_PAGE_CAPACITY < end; page++)
    {
        Buffer buffer = lock_page(page * LOG_PAGE_CAPACITY);
        int offset = ((const LogPageHeader *) BufferGetPage(buffer))->first_record;
        RecordBuffer bytes;
        LogRecord record;
        Lsn start;

        UnlockReleaseBuffer(buffer);
        if (offset == 0)
            continue;
        start = page * LOG_PAGE_CAPACITY + offset - sizeof(LogPageHeader);
        for (; start < Min(lsn, end); start += record.size)
            log_read(start, &record, &bytes);
        return Min(start, end);
    }
    return end;
}

static bool
is_zero_from(const char *page, int offset)
{
    while (offset < BLCKSZ && page[offset] == 0)
        offset++;
    return offset >= BLCKSZ;
}

static bool
page_is_in_file(uint64 number)
{
    uint64 segment = number / LOG_SEGMENT_PAGES;

    return segment_exists(segment) &&
           number % LOG_SEGMENT_PAGES <
               smgrnblocks(smgropen(segment_file(segment), INVALID_PROC_NUMBER), MAIN_FORKNUM);
}

/* Where the log ends if this is its last page, or NO_LSN if the page was never written. */
static Lsn
end_on_page(uint64 number)
{
    Lsn start = number * LOG_PAGE_CAPACITY;
    Buffer buffer = lock_page(start);
    Page page = BufferGetPage(buffer);
    int lower = ((PageHeader) page)->pd_lower;
    bool has_successor = lower == BLCKSZ && ((const LogPageHeader *) page)->version > 1;

    /* No checksum of ours covers the mark, and one that is too low would cut records off. */
    if (!is_zero_from(page, lower))
        log_report_damage(start, "The page has data past its fill mark.");
    UnlockReleaseBuffer(buffer);

    /* On a standby, replay may have begun to append since we looked at the next page. */
    if (has_successor && log_insert_lsn() == NO_LSN)
    {
        /* If a whole file is missing, this says so. */
        ReleaseBuffer(log_page_pin(number + 1));
        log_report_damage(start + LOG_PAGE_CAPACITY, "The log has lost its pages from here on.");
    }
    return lower >= (int) sizeof(LogPageHeader) ? start + lower - sizeof(LogPageHeader) : NO_LSN;
}

Lsn
log_find_end(Lsn lsn)
{
    uint64 first_segment;
    uint64 last_segment;
    Lsn end = NO_LSN;

    /* From the back, so that a hole cannot pass for the end. */
    segment_find_range(&first_segment, &last_segment);
    for (uint64 page = (last_segment + 1) * LOG_SEGMENT_PAGES;
         end == NO_LSN && page-- > lsn_page(lsn - 1);)
        if (page_is_in_file(page))
            end = end_on_page(page);

    /* All of the log may have been discarded, or none of it written. */
    if (end == NO_LSN && lsn % LOG_SEGMENT_CAPACITY == 0 && lsn == log_oldest_lsn())
        return lsn;
    if (end < lsn)
    {
        ReleaseBuffer(log_page_pin(lsn_page(lsn - 1)));
        log_report_damage(lsn - 1, "The log ends sooner than its master record says.");
    }
    return end;
}
