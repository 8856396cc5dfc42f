#include "txn/gone.h"

#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"

#include "log/read.h"
#include "page/files.h"
#include "txn/catalog_files.h"
#include "txn/horizon.h"

/* No record below the LSN is to be undone on these blocks. */
typedef struct Cut
{
    Lsn lsn;
    BlockNumber first;
    BlockNumber last;
} Cut;

typedef struct CutFile
{
    RelFileLocatorBackend key;
    List *cuts;
} CutFile;

/* A file that has a record below the LSN, and is not in the catalog, has been dropped. */
typedef struct KnownCatalog
{
    Oid database;
    Lsn lsn;
    CatalogFiles files;
} KnownCatalog;

typedef struct Proofs
{
    MemoryContext memory;
    Lsn newest_lsn; /* all of them are about records below it */
    HTAB *cut_files;
    List *catalogs;
    Lsn searched_from; /* cut_files has every TRUNCATE of this stretch of the log */
    Lsn searched_to;
} Proofs;

static Proofs proofs;

static inline RelFileLocatorBackend
key_of(RelFileLocator file, Durability durability)
{
    return (RelFileLocatorBackend){file, durability == DURABILITY_TEMPORARY ? MyProcNumber
                                                                            : INVALID_PROC_NUMBER};
}

static KnownCatalog *
known_catalog(Oid database)
{
    ListCell *cell;

    foreach (cell, proofs.catalogs)
        if (((KnownCatalog *) lfirst(cell))->database == database)
            return lfirst(cell);
    return NULL;
}

static bool
was_dropped(const ChangedPage *page)
{
    const KnownCatalog *catalog = known_catalog(page->file.dbOid);

    return catalog && page->lsn < catalog->lsn && page->durability != DURABILITY_TEMPORARY &&
           !catalog_files_contain(&catalog->files, page->file);
}

static bool
was_cut_off(const ChangedPage *page)
{
    RelFileLocatorBackend key = key_of(page->file, page->durability);
    const CutFile *file = hash_search(proofs.cut_files, &key, HASH_FIND, NULL);

    for (int i = file ? list_length(file->cuts) : 0; i-- > 0;)
    {
        const Cut *cut = list_nth(file->cuts, i);

        if (page->lsn < cut->lsn && page->block >= cut->first && page->block <= cut->last)
            return true;
    }
    return false;
}

bool
gone_is_proven(const ChangedPage *page)
{
    return page->lsn < proofs.newest_lsn && was_cut_off(page);
}

/* Starts afresh once no open transaction is old enough to need the proofs in hand. */
static void
prepare_proofs(void)
{
    HASHCTL shape = {.keysize = sizeof(RelFileLocatorBackend), .entrysize = sizeof(CutFile)};

    if (proofs.cut_files && proofs.newest_lsn >= settled_lsn())
        return;
    if (proofs.memory)
        MemoryContextDelete(proofs.memory);
    proofs = (Proofs){0};
    proofs.memory = AllocSetContextCreate(TopMemoryContext, "walrec proofs", ALLOCSET_SMALL_SIZES);
    shape.hcxt = proofs.memory;
    proofs.cut_files =
        hash_create("walrec cut files", 16, &shape, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
}

static void
add_cut(RelFileLocatorBackend key, Cut cut)
{
    MemoryContext outer = MemoryContextSwitchTo(proofs.memory);
    bool found;
    CutFile *file = hash_search(proofs.cut_files, &key, HASH_ENTER, &found);

    if (!found)
        file->cuts = NIL;
    file->cuts = lappend(file->cuts, memcpy(palloc(sizeof(cut)), &cut, sizeof(cut)));
    proofs.newest_lsn = Max(proofs.newest_lsn, cut.lsn);
    MemoryContextSwitchTo(outer);
}

static void
read_catalog(Oid database)
{
    KnownCatalog *known = known_catalog(database);
    Lsn lsn = log_insert_lsn();
    CatalogFiles files = catalog_files_read(database);
    MemoryContext outer = MemoryContextSwitchTo(proofs.memory);
    Size size = sizeof(RelFileLocator) * files.count;
    RelFileLocator *kept = memcpy(palloc_extended(size, MCXT_ALLOC_HUGE), files.files, size);

    if (known)
        pfree(known->files.files);
    else
    {
        known = palloc0(sizeof(KnownCatalog));
        proofs.catalogs = lappend(proofs.catalogs, known);
    }
    pfree(files.files);
    *known = (KnownCatalog){database, lsn, {files.count, kept}};
    proofs.newest_lsn = Max(proofs.newest_lsn, lsn);
    MemoryContextSwitchTo(outer);
}

/* False if the log has gone, which means that another process has finished the undo. */
static bool
search_stretch(Lsn from, Lsn to)
{
    RecordBuffer buffer;
    LogRecord record;

    for (Lsn lsn = from; lsn < to; lsn += record.size)
    {
        CHECK_FOR_INTERRUPTS();
        if (!log_read_retained(lsn, &record, &buffer))
            return false;
        if (record.type == RECORD_TRUNCATE)
            add_cut(key_of(record.file, DURABILITY_PERMANENT),
                    (Cut){lsn, record.block, MaxBlockNumber});
    }
    return true;
}

/* Undo goes backwards, so each record is searched once however many pages are missing. */
static void
search_truncations(Lsn from)
{
    Lsn end = log_insert_lsn();

    if (proofs.searched_to < from)
        proofs.searched_from = proofs.searched_to = from;
    if (!search_stretch(from, proofs.searched_from))
        return;
    proofs.searched_from = Min(from, proofs.searched_from);
    if (search_stretch(proofs.searched_to, end))
        proofs.searched_to = end;
    proofs.newest_lsn = Max(proofs.newest_lsn, end);
}

/* Takes the page for gone without a proof, and with it all that its file has lost at the end. */
static void
give_up(const ChangedPage *page, SMgrRelation storage)
{
    BlockNumber blocks = smgrexists(storage, MAIN_FORKNUM) ? smgrnblocks(storage, MAIN_FORKNUM) : 0;
    Cut cut = {page->lsn + 1, page->block, page->block};

    if (page->block >= blocks)
        cut = (Cut){page->lsn + 1, blocks, MaxBlockNumber};
    add_cut(key_of(page->file, page->durability), cut);
}

static SMgrRelation
storage_of(const ChangedPage *page)
{
    return smgropen(page->file, key_of(page->file, page->durability).backend);
}

static void
report_missing(const ChangedPage *page)
{
    RelPathStr path = relpathperm(page->file, MAIN_FORKNUM);

    files_require_tablespace(page->file.spcOid);
    if (!smgrexists(storage_of(page), MAIN_FORKNUM))
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_FILE),
                errmsg("walrec undo needs table file \"%s\", which is missing", path.str),
                errhint("Put the file back, or drop the table and restore it from a backup."));
    ereport(zero_damaged_pages ? WARNING : ERROR, errcode(ERRCODE_DATA_CORRUPTED),
            errmsg("block %u of walrec table file \"%s\" lacks the change at %X/%X that is to be "
                   "undone",
                   page->block, path.str, LSN_FORMAT_ARGS(page->lsn)),
            errdetail("The page is zeros, out of date, or past the end of the file."),
            zero_damaged_pages
                ? errhint("Undo goes on, because zero_damaged_pages is on.")
                : errhint("Put the file back, or drop the table and restore it from a backup."));
}

void
gone_prove(const ChangedPage *page)
{
    prepare_proofs();

    /* The server empties these tables without a word in any log. */
    if (page->durability == DURABILITY_TEMPORARY ||
        (page->durability == DURABILITY_UNLOGGED && smgrexists(storage_of(page), MAIN_FORKNUM)))
    {
        give_up(page, storage_of(page));
        return;
    }

    /* The catalog speaks only for a file that has been seen to lack a page. */
    if (!was_dropped(page) && catalog_files_can_be_read())
        read_catalog(page->file.dbOid);
    if (was_dropped(page))
        add_cut(key_of(page->file, page->durability),
                (Cut){known_catalog(page->file.dbOid)->lsn, 0, MaxBlockNumber});
    else
        search_truncations(page->lsn);
    if (gone_is_proven(page) || page->lsn < settled_lsn())
        return;
    report_missing(page);
    give_up(page, storage_of(page));
}
