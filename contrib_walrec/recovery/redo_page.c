#include "recovery/redo_page.h"

#include "storage/buf_internals.h"
#include "storage/smgr.h"
#include "utils/hsearch.h"

#include "page/checksum.h"
#include "recovery/report.h"

typedef struct TornPage
{
    RelFileLocator file;
    BlockNumber block;
} TornPage;

/* Pages found torn that are not whole again yet. */
static HTAB *torn_pages;

/* The server's own read would refuse a torn page, so the bytes are put in by hand. */
static void
read_into_buffer(TablePage *page, SMgrRelation storage)
{
    Page data;

    page->buffer = ReadBufferWithoutRelcache(page->file, MAIN_FORKNUM, page->block,
                                             RBM_ZERO_AND_LOCK, NULL, true);
    data = BufferGetPage(page->buffer);

    /* A reader on a standby may have got it in first. */
    if (!PageIsNew(data) ||
        (pg_atomic_read_u32(&GetBufferDescriptor(page->buffer - 1)->state) & BM_DIRTY))
        return;
    smgrread(storage, MAIN_FORKNUM, page->block, data);
    page_set_checked(page, false);

    /* The bytes may be whole by our checksum and not by the server's; then rewrite them. */
    if (!PageIsVerified(data, page->block, 0, NULL))
        MarkBufferDirty(page->buffer);
}

static bool
read_from_file(TablePage *page, bool may_extend)
{
    SMgrRelation storage = smgropen(page->file, INVALID_PROC_NUMBER);

    if (!page_file_exists(storage, page->file.spcOid))
        return false;
    if (page->block >= smgrnblocks(storage, MAIN_FORKNUM))
    {
        PGIOAlignedBlock zeros = {0};

        if (!may_extend)
            return false;
        smgrextend(storage, MAIN_FORKNUM, page->block, zeros.data, false);
    }
    read_into_buffer(page, storage);
    return true;
}

bool
redo_page_open(TablePage *page, const LogRecord *record)
{
    bool formats = record->type == RECORD_FORMAT;

    *page = (TablePage){.file = record->file, .block = record->block};
    page->buffer = page_pin_if_cached(page->file, page->block);
    if (BufferIsValid(page->buffer))
        LockBuffer(page->buffer, BUFFER_LOCK_EXCLUSIVE);
    else if (!read_from_file(page, formats))
        return false;
    page->data = BufferGetPage(page->buffer);

    /* An all-zero page was cut off and added again; its own FORMAT is still to come. */
    if (!formats && page_is_new(page->data) && page_is_whole(page->data, page->block))
    {
        page_release(page);
        return false;
    }
    return true;
}

static void
track_torn_page(const TablePage *page, bool torn)
{
    TornPage key = {page->file, page->block};
    bool found;

    if (torn_pages == NULL)
    {
        HASHCTL shape = {.keysize = sizeof(TornPage), .entrysize = sizeof(TornPage)};

        torn_pages = hash_create("walrec torn pages", 64, &shape, HASH_ELEM | HASH_BLOBS);
    }
    hash_search(torn_pages, &key, torn ? HASH_ENTER : HASH_REMOVE, &found);
    if (torn && !found)
        restart_report->torn_pages++;
}

bool
redo_page_is_whole(const TablePage *page)
{
    bool whole;

    if (page_is_checked(page) || page_is_redone(page))
        return true;
    whole = page_is_whole(page->data, page->block);
    page_set_checked(page, whole && page_fault(page->data, page->block) == NULL);
    if (!whole || torn_pages != NULL)
        track_torn_page(page, !whole);
    return whole;
}

void
redo_page_close(TablePage *page, bool changed, XLogRecPtr position)
{
    if (changed)
    {
        PageSetLSN(page->data, position);
        MarkBufferDirty(page->buffer);

        /* Had the disk lost a synced write, this would be a change to the wrong version. */
        if (redo_page_is_whole(page) && page_is_checked(page))
            page_set_redone(page);
    }
    page_release(page);
}

void
redo_page_report_broken(void)
{
    HASH_SEQ_STATUS scan;
    const TornPage *torn;

    if (torn_pages == NULL)
        return;
    hash_seq_init(&scan, torn_pages);
    while ((torn = hash_seq_search(&scan)) != NULL)
    {
        LogRecord place = {.file = torn->file, .block = torn->block};
        TablePage page;

        if (!redo_page_open(&page, &place))
            continue;
        if (!page_is_whole(page.data, page.block))
            ereport(WARNING, errcode(ERRCODE_DATA_CORRUPTED),
                    errmsg("block %u of walrec table file \"%s\" is damaged beyond what redo can "
                           "repair",
                           page.block, relpathperm(page.file, MAIN_FORKNUM).str),
                    errhint("Reading it will fail. Restore the table from a backup."));
        page_release(&page);
    }
}

void
redo_page_empty_file(RelFileLocator file)
{
    SMgrRelation storage = smgropen(file, INVALID_PROC_NUMBER);
    ForkNumber forks[MAX_FORKNUM + 1];
    BlockNumber old_sizes[MAX_FORKNUM + 1];
    BlockNumber sizes[MAX_FORKNUM + 1] = {0};
    int count = 0;

    for (ForkNumber fork = MAIN_FORKNUM; fork < INIT_FORKNUM; fork++)
        if (smgrexists(storage, fork))
        {
            old_sizes[count] = smgrnblocks(storage, fork);
            forks[count++] = fork;
        }
    if (count > 0)
        smgrtruncate(storage, forks, count, old_sizes, sizes);
}
