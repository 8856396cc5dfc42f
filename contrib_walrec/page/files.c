#include "page/files.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "catalog/pg_tablespace_d.h"
#include "miscadmin.h"
#include "storage/fd.h"

#include "log/segment.h"
#include "page/buffer.h"
#include "page/checksum.h"

/* More than one, so that a damaged page does not hide its table. */
#define PAGES_TO_TRY 4

static char *
tablespace_directory(Oid tablespace)
{
    return psprintf("pg_tblspc/%u/" TABLESPACE_VERSION_DIRECTORY, tablespace);
}

bool
files_tablespace_is_away(Oid tablespace)
{
    char *link = psprintf("pg_tblspc/%u", tablespace);
    char *directory = tablespace_directory(tablespace);
    struct stat status;

    /* DROP TABLESPACE takes the link too. */
    bool away = stat(directory, &status) != 0 && lstat(link, &status) == 0;

    pfree(link);
    pfree(directory);
    return away;
}

void
files_require_tablespace(Oid tablespace)
{
    if (files_tablespace_is_away(tablespace))
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_FILE),
                errmsg("walrec needs tablespace directory \"%s\", which is missing",
                       tablespace_directory(tablespace)),
                errhint("Mount it or put it back. If its DROP TABLESPACE was interrupted, create "
                        "the directory empty."));
}

List *
files_list_numbers(const char *path)
{
    DIR *directory = AllocateDir(path);
    const struct dirent *entry;
    List *numbers = NIL;

    if (directory == NULL && (errno == ENOENT || errno == ENOTDIR))
        return NIL;
    while ((entry = ReadDir(directory, path)) != NULL)
        if (entry->d_name[strspn(entry->d_name, "0123456789")] == '\0')
            numbers = lappend_oid(numbers, atooid(entry->d_name));
    FreeDir(directory);
    return numbers;
}

static List *
add_databases(List *directories, Oid tablespace, const char *path)
{
    List *databases = files_list_numbers(path);
    ListCell *cell;

    foreach (cell, databases)
    {
        RelFileLocator place = {tablespace, lfirst_oid(cell), InvalidOid};

        if (place.dbOid != LOG_DATABASE_OID)
            directories =
                lappend(directories, memcpy(palloc(sizeof(place)), &place, sizeof(place)));
    }
    list_free(databases);
    return directories;
}

List *
files_list_directories(bool strict)
{
    List *directories = add_databases(NIL, DEFAULTTABLESPACE_OID, "base");
    List *tablespaces = files_list_numbers("pg_tblspc");
    ListCell *cell;

    foreach (cell, tablespaces)
    {
        if (strict)
            files_require_tablespace(lfirst_oid(cell));
        directories =
            add_databases(directories, lfirst_oid(cell), tablespace_directory(lfirst_oid(cell)));
    }
    list_free(tablespaces);
    return directories;
}

/* Never loads a buffer, since the file may be anything, and nobody has locked it. */
static bool
copy_page(RelFileLocator file, int descriptor, BlockNumber block, char *page)
{
    Buffer buffer = page_pin_if_cached(file, block);
    ssize_t size;

    if (BufferIsValid(buffer))
    {
        LockBuffer(buffer, BUFFER_LOCK_SHARE);
        memcpy(page, BufferGetPage(buffer), BLCKSZ);
        UnlockReleaseBuffer(buffer);
        return true;
    }
    size = pread(descriptor, page, BLCKSZ, (off_t) block * BLCKSZ);
    if (size < 0)
    {
        int failure = errno;

        CloseTransientFile(descriptor);
        errno = failure;
        ereport(ERROR, errcode_for_file_access(),
                errmsg("could not read block %u in file \"%s\": %m", block,
                       relpathperm(file, MAIN_FORKNUM).str));
    }
    return size == BLCKSZ;
}

bool
file_has_table_pages(RelFileLocator file)
{
    RelPathStr path = relpathperm(file, MAIN_FORKNUM);
    int descriptor = OpenTransientFile(path.str, O_RDONLY | PG_BINARY);
    PGAlignedBlock page;
    bool found = false;
    int tried = 0;

    if (descriptor < 0 && (errno == ENOENT || errno == ENOTDIR))
        return false;
    if (descriptor < 0)
        ereport(ERROR, errcode_for_file_access(),
                errmsg("could not open file \"%s\": %m", path.str));
    for (BlockNumber block = 0;
         !found && tried < PAGES_TO_TRY && copy_page(file, descriptor, block, page.data); block++)
    {
        if (page_is_new(page.data))
            continue;
        found = page_is_whole(page.data, block);
        tried++;
    }
    CloseTransientFile(descriptor);
    return found;
}
