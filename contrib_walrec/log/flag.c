#include "log/flag.h"

#include <fcntl.h>
#include <unistd.h>

#include "storage/fd.h"

#include "log/segment.h"

typedef struct FlagPath
{
    char str[MAXPGPATH];
} FlagPath;

static FlagPath
flag_path(const char *name)
{
    FlagPath path;

    snprintf(path.str, sizeof(path.str), LOG_DIRECTORY "/%s", name);
    return path;
}

bool
flag_is_raised(const char *name)
{
    FlagPath path = flag_path(name);

    if (access(path.str, F_OK) == 0)
        return true;
    if (errno != ENOENT)
        ereport(ERROR, errcode_for_file_access(),
                errmsg("could not access file \"%s\": %m", path.str));
    return false;
}

void
flag_raise(const char *name)
{
    FlagPath path = flag_path(name);
    int file = OpenTransientFile(path.str, O_WRONLY | O_CREAT | PG_BINARY);

    if (file < 0)
        ereport(ERROR, errcode_for_file_access(),
                errmsg("could not create file \"%s\": %m", path.str));
    CloseTransientFile(file);
    fsync_fname(path.str, false);
    fsync_fname(LOG_DIRECTORY, true);
}

void
flag_lower(const char *name)
{
    if (flag_is_raised(name))
        durable_unlink(flag_path(name).str, ERROR);
}

List *
flag_list(const char *prefix)
{
    DIR *directory = AllocateDir(LOG_DIRECTORY);
    const struct dirent *entry;
    List *names = NIL;

    if (directory == NULL && errno == ENOENT)
        return NIL;
    while ((entry = ReadDir(directory, LOG_DIRECTORY)) != NULL)
        if (strncmp(entry->d_name, prefix, strlen(prefix)) == 0)
            names = lappend(names, pstrdup(entry->d_name));
    FreeDir(directory);
    return names;
}
