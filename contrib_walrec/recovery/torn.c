#include "recovery/torn.h"

#include "utils/hsearch.h"

#include "log/read.h"
#include "page/patch.h"

typedef struct LastRead
{
    RelFileLocator file;
    BlockNumber block;
    Lsn lsn; /* of the last record that reads this page */
} LastRead;

static Lsn stretch_end = NO_LSN;
static HTAB *last_reads;

void
torn_begin_stretch(Lsn end_lsn)
{
    stretch_end = end_lsn;
}

void
torn_end_stretch(void)
{
    if (last_reads)
        hash_destroy(last_reads);
    last_reads = NULL;
    stretch_end = NO_LSN;
}

static LastRead *
last_read_of(const LogRecord *record, HASHACTION action)
{
    return hash_search(last_reads, &(LastRead){record->file, record->block}, action, NULL);
}

static void
find_last_reads(Lsn start_lsn)
{
    HASHCTL shape = {.keysize = offsetof(LastRead, lsn), .entrysize = sizeof(LastRead)};
    RecordBuffer buffer;
    LogRecord record;

    last_reads = hash_create("walrec pages read by redo", 64, &shape, HASH_ELEM | HASH_BLOBS);
    for (Lsn lsn = start_lsn; lsn < stretch_end; lsn += record.size)
    {
        log_read(lsn, &record, &buffer);
        if (record.reads_page)
            last_read_of(&record, HASH_ENTER)->lsn = lsn;
    }
}

bool
torn_page_takes(const LogRecord *record)
{
    const LastRead *last;

    if (patch_is_whole_page(record) || stretch_end == NO_LSN)
        return !record->reads_page;
    if (last_reads == NULL)
        find_last_reads(record->lsn);
    last = last_read_of(record, HASH_FIND);
    return last == NULL || last->lsn < record->lsn;
}
