#include "page/lost.h"

#include "utils/memutils.h"

#include "log/flag.h"
#include "log/segment.h"
#include "page/files.h"

#define FLAG_PREFIX "lost_"

/* Stands where the checksum would, and has bits set that no checksum has. */
#define LOST_MARK UINT64CONST(0xFFFFFFFFFFFFFFFF)

/* Moves whenever a flag is raised. Zero means that the directory has none. */
static pg_atomic_uint32 *generation;

void
lost_page_write(char *page)
{
    uint64 mark = LOST_MARK;

    PageInit(page, BLCKSZ, 0);
    page[PAGE_VERSION_OFFSET] = PAGE_FORMAT_VERSION;
    memcpy(page + PAGE_CHECKSUM_OFFSET, &mark, sizeof(mark));
}

bool
page_is_lost(const char *page)
{
    uint64 mark = LOST_MARK;

    return memcmp(page + PAGE_CHECKSUM_OFFSET, &mark, sizeof(mark)) == 0 &&
           page_lsn(page) == NO_LSN;
}

static char *
flag_name(LostFile lost)
{
    return psprintf(FLAG_PREFIX "%u_%u_%u_" UINT64_FORMAT, lost.file.spcOid, lost.file.dbOid,
                    lost.file.relNumber, lost.lsn);
}

static uint64
next_in_name(char **text)
{
    uint64 number = strtoull(*text, text, 10);

    *text += **text == '_';
    return number;
}

List *
lost_files_read(void)
{
    List *names = flag_list(FLAG_PREFIX);
    List *files = NIL;
    ListCell *cell;

    foreach (cell, names)
    {
        char *text = (char *) lfirst(cell) + strlen(FLAG_PREFIX);
        LostFile *lost = palloc(sizeof(LostFile));

        lost->file.spcOid = next_in_name(&text);
        lost->file.dbOid = next_in_name(&text);
        lost->file.relNumber = next_in_name(&text);
        lost->lsn = next_in_name(&text);
        files = lappend(files, lost);
    }
    list_free_deep(names);
    return files;
}

void
lost_file_raise(LostFile lost)
{
    char *name = flag_name(lost);

    flag_raise(name);
    pg_atomic_fetch_add_u32(generation, 1);
    pfree(name);
}

void
lost_file_lower(LostFile lost)
{
    char *name = flag_name(lost);

    flag_lower(name);
    pfree(name);
}

static List *
known_lost_files(void)
{
    static List *files = NIL;
    static uint32 read_at = 0;
    uint32 now = pg_atomic_read_u32(generation);

    if (now != read_at)
    {
        MemoryContext outer = MemoryContextSwitchTo(TopMemoryContext);
        List *fresh = lost_files_read();

        MemoryContextSwitchTo(outer);
        list_free_deep(files);
        files = fresh;
        read_at = now;
    }
    return files;
}

char *
lost_file_flag_for(RelFileLocator file, const char *page)
{
    List *files = known_lost_files();
    ListCell *cell;

    foreach (cell, files)
    {
        const LostFile *lost = lfirst(cell);

        /* A newer page belongs to another table that has been given the same file number. */
        if (RelFileLocatorEquals(lost->file, file) && !page_is_new(page) &&
            page_lsn(page) < lost->lsn && flag_is_raised(flag_name(*lost)))
            return flag_name(*lost);
    }
    return NULL;
}

void
lost_files_refuse_copy(RelFileLocator source)
{
    List *files = lost_files_read();
    ListCell *cell;

    foreach (cell, files)
    {
        const LostFile *lost = lfirst(cell);
        bool copied = OidIsValid(source.relNumber) ? RelFileLocatorEquals(lost->file, source)
                                                   : lost->file.dbOid == source.dbOid;

        if (copied && file_has_table_pages(lost->file))
            ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
                    errmsg("cannot copy walrec table file \"%s\", which was missing when redo had "
                           "changes for it",
                           relpathperm(lost->file, MAIN_FORKNUM).str),
                    errhint("Restore the table from a backup. To copy the old file as it is, "
                            "delete \"%s/%s\".",
                            LOG_DIRECTORY, flag_name(*lost)));
    }
    list_free_deep(files);
}

static Size
area_size(void)
{
    return sizeof(pg_atomic_uint32);
}

static void
area_attach(void *memory)
{
    List *names = flag_list(FLAG_PREFIX);

    generation = memory;
    pg_atomic_init_u32(generation, list_length(names));
    list_free_deep(names);
}

const SharedArea lost_area = {"walrec lost files", area_size, area_attach};
