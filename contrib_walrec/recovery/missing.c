#include "recovery/missing.h"

#include "utils/hsearch.h"
#include "utils/memutils.h"

#include "log/segment.h"
#include "page/lost.h"
#include "recovery/redo_page.h"
#include "recovery/unmounted.h"
#include "settings.h"

/* Once redo keeps up with the replay, only the latest drops matter. */
#define DROPS_TO_KEEP 65536

typedef struct Drop
{
    RelFileLocator file;
    Lsn lsn; /* the end of the log when it was replayed */
} Drop;

typedef struct BlockRange
{
    BlockNumber first;
    BlockNumber last;
} BlockRange;

typedef struct MissingFile
{
    RelFileLocator file;
    Lsn flag_lsn;    /* NO_LSN unless the whole file is or was missing */
    bool unreported; /* this replay raised the flag */
    List *ranges;    /* of BlockRange, not yet reported */
} MissingFile;

static HTAB *drops;
static HTAB *missing_files;
static bool has_news;

static HTAB *
create_table(const char *name, Size entry_size)
{
    HASHCTL shape = {.keysize = sizeof(RelFileLocator), .entrysize = entry_size};

    return hash_create(name, 64, &shape, HASH_ELEM | HASH_BLOBS);
}

static MissingFile *
missing_file(RelFileLocator file)
{
    MissingFile *missing;
    bool found;

    if (missing_files == NULL)
        missing_files = create_table("walrec missing files", sizeof(MissingFile));
    missing = hash_search(missing_files, &file, HASH_ENTER, &found);
    if (!found)
        *missing = (MissingFile){file};
    return missing;
}

void
missing_begin_redo(Lsn lsn)
{
    List *flags = lost_files_read();
    ListCell *cell;

    foreach (cell, flags)
    {
        const LostFile *lost = lfirst(cell);

        if (lost->lsn >= lsn)
            lost_file_lower(*lost);
        else
            missing_file(lost->file)->flag_lsn = lost->lsn;
    }
    list_free_deep(flags);
}

static void
forget(MissingFile *missing)
{
    if (missing->flag_lsn != NO_LSN)
        lost_file_lower((LostFile){missing->file, missing->flag_lsn});
    list_free_deep(missing->ranges);
    hash_search(missing_files, &missing->file, HASH_REMOVE, NULL);
}

static void
forget_dropped(RelFileLocator file)
{
    HASH_SEQ_STATUS scan;
    MissingFile *missing;

    if (OidIsValid(file.relNumber))
    {
        missing = hash_search(missing_files, &file, HASH_FIND, NULL);
        if (missing)
            forget(missing);
        return;
    }
    hash_seq_init(&scan, missing_files);
    while ((missing = hash_seq_search(&scan)) != NULL)
        if (missing->file.spcOid == file.spcOid && missing->file.dbOid == file.dbOid)
            forget(missing);
}

void
missing_note_drop(RelFileLocator file, bool redo_is_behind)
{
    if (missing_files)
        forget_dropped(file);
    if (drops && !redo_is_behind && hash_get_num_entries(drops) >= DROPS_TO_KEEP)
    {
        hash_destroy(drops);
        drops = NULL;
    }
    if (drops == NULL)
        drops = create_table("walrec dropped files", sizeof(Drop));
    ((Drop *) hash_search(drops, &file, HASH_ENTER, NULL))->lsn = log_insert_lsn();
}

static bool
was_dropped(const LogRecord *record)
{
    RelFileLocator directory = {record->file.spcOid, record->file.dbOid, InvalidOid};
    const Drop *drop;

    if (drops == NULL)
        return false;

    /* A rollback's CLRs come after the abort record that drops the files it had made. */
    drop = hash_search(drops, &record->file, HASH_FIND, NULL);
    if (drop && (record->lsn < drop->lsn || record->type == RECORD_CLR))
        return true;
    drop = hash_search(drops, &directory, HASH_FIND, NULL);
    return drop && record->lsn < drop->lsn;
}

bool
missing_by_own_rollback(const LogRecord *record, bool file_was_empty)
{
    if (record->type != RECORD_CLR)
        return false;
    if (file_was_empty)
        missing_note_drop(record->file, true);
    return was_dropped(record);
}

void
missing_note_file(const LogRecord *record)
{
    MissingFile *missing;

    if (was_dropped(record))
        return;
    missing = missing_file(record->file);

    /* Durable at once, since a restartpoint may pass this record before the outcome is known. */
    if (missing->flag_lsn != NO_LSN)
        return;
    lost_file_raise((LostFile){record->file, record->lsn});
    missing->flag_lsn = record->lsn;
    missing->unreported = true;
    has_news = true;
}

void
missing_note_pages(RelFileLocator file, BlockNumber first, BlockNumber last)
{
    MissingFile *missing = missing_file(file);
    MemoryContext outer = MemoryContextSwitchTo(TopMemoryContext);
    BlockRange *range = palloc(sizeof(BlockRange));

    *range = (BlockRange){first, last};
    missing->ranges = lappend(missing->ranges, range);
    MemoryContextSwitchTo(outer);
    has_news = true;
}

static void
report_file(const MissingFile *missing)
{
    if (!setting_salvage)
        unmounted_refuse(missing->file.spcOid);
    ereport(WARNING, errcode(ERRCODE_DATA_CORRUPTED),
            errmsg("walrec table file \"%s\" is missing, and redo had changes for it",
                   relpathperm(missing->file, MAIN_FORKNUM).str),
            errhint("Reading it will fail, even if the file is put back. Restore the table from a "
                    "backup."));
}

static void
report_pages(const MissingFile *missing)
{
    BlockNumber first = InvalidBlockNumber;
    BlockNumber count = 0;
    ListCell *cell;

    foreach (cell, missing->ranges)
    {
        const BlockRange *range = lfirst(cell);
        BlockNumber lost = redo_page_confirm_lost(missing->file, range->first, range->last);

        if (lost > 0)
            first = Min(first, range->first);
        count += lost;
    }
    if (count > 0)
        ereport(WARNING, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg_plural("walrec table file \"%s\" has lost %u page, block %u",
                              "walrec table file \"%s\" has lost %u pages, from block %u on", count,
                              relpathperm(missing->file, MAIN_FORKNUM).str, count, first),
                errdetail("Redo found zeros there, the end of the file, or a later state of the "
                          "database that it was copied from."),
                errhint("Reading there will fail. Restore the table from a backup."));
}

void
missing_report(void)
{
    HASH_SEQ_STATUS scan;
    MissingFile *missing;

    if (!has_news)
        return;
    has_news = false;
    hash_seq_init(&scan, missing_files);
    while ((missing = hash_seq_search(&scan)) != NULL)
    {
        if (missing->unreported)
            report_file(missing);
        report_pages(missing);
        missing->unreported = false;
        list_free_deep(missing->ranges);
        missing->ranges = NIL;
    }
}
