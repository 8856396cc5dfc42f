#include "txn/copies.h"

#include "utils/hsearch.h"
#include "utils/memutils.h"

#include "page/files.h"
#include "txn/compensate.h"

typedef struct Copy
{
    RelFileLocator file;
    BlockNumber blocks;
} Copy;

typedef struct LoserFile
{
    RelFileLocator file;
    TransactionId xid;
} LoserFile;

typedef struct Copies
{
    LoserFile key;
    List *candidates; /* of Copy */
} Copies;

static MemoryContext memory;
static List *directories;
static HTAB *known;

void
copies_forget(void)
{
    if (memory)
        MemoryContextReset(memory);
    known = NULL;
}

static List *
find_namesakes(RelFileLocator original)
{
    List *copies = NIL;
    ListCell *cell;

    foreach (cell, directories)
    {
        Copy copy = {*(RelFileLocator *) lfirst(cell)};

        copy.file.relNumber = original.relNumber;
        if (RelFileLocatorEquals(copy.file, original) || !file_has_table_pages(copy.file))
            continue;
        copy.blocks = smgrnblocks(smgropen(copy.file, INVALID_PROC_NUMBER), MAIN_FORKNUM);
        copies = lappend(copies, memcpy(palloc(sizeof(copy)), &copy, sizeof(copy)));
    }
    return copies;
}

static Copies *
search_for_copies(LoserFile key)
{
    MemoryContext outer;
    List *candidates;
    Copies *copies;

    if (memory == NULL)
        memory = AllocSetContextCreate(TopMemoryContext, "walrec copies", ALLOCSET_SMALL_SIZES);
    outer = MemoryContextSwitchTo(memory);
    if (known == NULL)
    {
        HASHCTL shape = {.keysize = sizeof(LoserFile), .entrysize = sizeof(Copies), .hcxt = memory};

        directories = files_list_directories(false);
        known = hash_create("walrec copies", 16, &shape, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
    }
    candidates = find_namesakes(key.file);
    copies = hash_search(known, &key, HASH_ENTER, NULL);
    copies->candidates = candidates;
    MemoryContextSwitchTo(outer);
    return copies;
}

/*
 * Returns false if the copy is older than the loser, as most are. No copy is made while a
 * transaction of its database is open, so it has either all of the loser's changes or none.
 */
static bool
undo_in_copy(const Copy *copy, const LogRecord *update)
{
    LogRecord copied = *update;
    TablePage page;
    bool older;

    copied.file = copy->file;
    if (update->block >= copy->blocks || !page_pin_for_record(&page, &copied))
        return true;
    page_lock(&page, BUFFER_LOCK_EXCLUSIVE);
    older = !page_is_new(page.data) && page_lsn(page.data) < update->lsn;
    compensate_on_page(&page, update, NULL);
    page_release(&page);
    return !older;
}

void
copies_undo(const LogRecord *update)
{
    LoserFile key = {update->file, update->top_xid};
    Copies *copies = known ? hash_search(known, &key, HASH_FIND, NULL) : NULL;
    ListCell *cell;

    if (copies == NULL)
        copies = search_for_copies(key);
    foreach (cell, copies->candidates)
        if (!undo_in_copy(lfirst(cell), update))
            copies->candidates = foreach_delete_current(copies->candidates, cell);
}
