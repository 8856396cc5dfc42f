#include "recovery/redo_page.h"

#include "access/xlogrecovery.h"
#include "storage/buf_internals.h"
#include "storage/smgr.h"
#include "utils/hsearch.h"

#include "page/checksum.h"
#include "page/lost.h"
#include "page/patch.h"
#include "recovery/missing.h"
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
    PGIOAlignedBlock bytes;
    Page data;

    /* First, so that a failed read leaves no empty page for a standby's readers to find. */
    smgrread(storage, MAIN_FORKNUM, page->block, bytes.data);
    page->buffer = ReadBufferWithoutRelcache(page->file, MAIN_FORKNUM, page->block,
                                             RBM_ZERO_AND_LOCK, NULL, true);
    data = BufferGetPage(page->buffer);

    /* A reader on a standby may have got it in first. */
    if (!PageIsNew(data) ||
        (pg_atomic_read_u32(&GetBufferDescriptor(page->buffer - 1)->state) & BM_DIRTY))
        return;
    memcpy(data, bytes.data, BLCKSZ);
    page_set_checked(page, false);

    /*
     * The bytes may be whole by our checksum and not by the server's; then rewrite them. Ours
     * leaves out pd_lsn, and a wild one would make that write wait for WAL that does not exist.
     */
    if (!PageIsVerified(data, page->block, 0, NULL))
    {
        PageSetLSN(data, GetCurrentReplayRecPtr(NULL));
        MarkBufferDirty(page->buffer);
    }
}

/*
 * Locks the page, making the file long enough first. Returns the first block that this added, or
 * else the page's own. InvalidBlockNumber if there is no file, or it is short and may not grow.
 */
static BlockNumber
lock_page(TablePage *page, bool may_extend)
{
    BlockNumber blocks = page->block;

    page->buffer = page_pin_if_cached(page->file, page->block);
    if (BufferIsValid(page->buffer))
        LockBuffer(page->buffer, BUFFER_LOCK_EXCLUSIVE);
    else
    {
        SMgrRelation storage = smgropen(page->file, INVALID_PROC_NUMBER);

        if (!smgrexists(storage, MAIN_FORKNUM))
            return InvalidBlockNumber;
        blocks = smgrnblocks(storage, MAIN_FORKNUM);
        if (page->block >= blocks)
        {
            PGIOAlignedBlock zeros = {0};

            if (!may_extend)
                return InvalidBlockNumber;
            smgrextend(storage, MAIN_FORKNUM, page->block, zeros.data, false);
        }
        read_into_buffer(page, storage);
    }
    page->data = BufferGetPage(page->buffer);
    return Min(blocks, page->block);
}

static bool
lock_if_present(TablePage *page, RelFileLocator file, BlockNumber block)
{
    *page = (TablePage){.file = file, .block = block};
    return lock_page(page, false) != InvalidBlockNumber;
}

static inline bool
is_all_zero(const TablePage *page)
{
    return page_is_new(page->data) && page_is_whole(page->data, page->block);
}

static void
mark_lost(const TablePage *page)
{
    lost_page_write(page->data);
    page_set_checked(page, false);
    MarkBufferDirty(page->buffer);
}

bool
redo_page_open(TablePage *page, const LogRecord *record)
{
    BlockNumber first_added;

    *page = (TablePage){.file = record->file, .block = record->block};
    first_added = lock_page(page, true);
    if (first_added == InvalidBlockNumber)
    {
        missing_note_file(record);
        return false;
    }
    if (patch_is_whole_page(record))
        return true;
    if (is_all_zero(page))
    {
        mark_lost(page);
        if (!missing_by_own_rollback(record, first_added == 0 && page->block > 0))
            missing_note_pages(page->file, first_added, page->block);
    }
    if (!page_is_lost(page->data))
        return true;
    page_release(page);
    return false;
}

BlockNumber
redo_page_confirm_lost(RelFileLocator file, BlockNumber first, BlockNumber last)
{
    TablePage page;
    BlockNumber count;

    if (!lock_if_present(&page, file, last))
        return 0;
    count = page_is_lost(page.data);
    page_release(&page);
    for (BlockNumber block = first; count > 0 && block < last; block++)
    {
        if (!lock_if_present(&page, file, block))
            continue;
        if (is_all_zero(&page))
        {
            mark_lost(&page);
            count++;
        }
        page_release(&page);
    }
    return count;
}

void
redo_page_lose_newer(RelFileLocator file, XLogRecPtr position)
{
    SMgrRelation storage = smgropen(file, INVALID_PROC_NUMBER);
    BlockNumber blocks = smgrnblocks(storage, MAIN_FORKNUM);
    PGIOAlignedBlock bytes;
    TablePage page;

    for (BlockNumber block = 0; block < blocks; block++)
    {
        smgrread(storage, MAIN_FORKNUM, block, bytes.data);
        if (PageGetLSN(bytes.data) <= position || !lock_if_present(&page, file, block))
            continue;
        mark_lost(&page);
        page_release(&page);
        missing_note_pages(file, block, block);
    }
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
    page_set_checked(page, whole && page_fault(page->data, page->block) == NULL &&
                               lost_file_flag_for(page->file, page->data) == NULL);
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
        TablePage page;

        if (!lock_if_present(&page, torn->file, torn->block))
            continue;
        if (!page_is_whole(page.data, page.block) && !page_is_lost(page.data))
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
