#include "txn/force.h"

#include "miscadmin.h"

#include "log/read.h"
#include "page/dirty.h"

static List *
remember_file(List *files, RelFileLocator file)
{
    RelFileLocator *copy;
    ListCell *cell;

    foreach (cell, files)
        if (RelFileLocatorEquals(*(RelFileLocator *) lfirst(cell), file))
            return files;
    copy = palloc(sizeof(file));
    *copy = file;
    return lcons(copy, files);
}

void
force_pages(Lsn last_lsn)
{
    RecordBuffer bytes;
    LogRecord record;
    List *files = NIL;
    ListCell *cell;

    /* The chain is the list of pages, so this takes no memory for each of them. */
    for (Lsn lsn = last_lsn; lsn != NO_LSN; lsn = record.prev_lsn)
    {
        Buffer buffer;

        CHECK_FOR_INTERRUPTS();
        log_read(lsn, &record, &bytes);
        if (record.after_image.size == 0)
            continue;
        buffer = page_pin_if_cached(record.file, record.block);
        if (BufferIsValid(buffer))
            dirty_buffer_write(buffer);
        files = remember_file(files, record.file);
    }
    foreach (cell, files)
        dirty_file_sync(*(RelFileLocator *) lfirst(cell));
    list_free_deep(files);
}
