#include "log/remains.h"

#include <fcntl.h>
#include <unistd.h>

#include "storage/fd.h"

#include "log/segment.h"

static bool
read_within_page(Lsn lsn, char *out, int size)
{
    RelPathStr path = relpathperm(segment_file(lsn_segment(lsn)), MAIN_FORKNUM);
    off_t offset = (off_t) (lsn_page(lsn) % LOG_SEGMENT_PAGES) * BLCKSZ + lsn_page_offset(lsn);
    int file = OpenTransientFile(path.str, O_RDONLY | PG_BINARY);
    bool whole;

    if (file < 0)
        return false;
    whole = pread(file, out, size, offset) == size;
    CloseTransientFile(file);
    return whole;
}

static bool
read_bytes(Lsn lsn, char *out, int size)
{
    for (int done = 0, part; done < size; done += part)
    {
        part = Min(size - done, BLCKSZ - lsn_page_offset(lsn + done));
        if (!read_within_page(lsn + done, out + done, part))
            return false;
    }
    return true;
}

bool
remains_read(Lsn lsn, LogRecord *record, RecordBuffer *buffer)
{
    int size;

    if (lsn < LOG_FIRST_LSN || !read_bytes(lsn, buffer->bytes, RECORD_HEADER_SIZE))
        return false;
    size = record_claimed_size(buffer->bytes);
    return size <= RECORD_MAX_SIZE && read_bytes(lsn, buffer->bytes, size) &&
           record_decode((Bytes){buffer->bytes, size}, lsn, record);
}
