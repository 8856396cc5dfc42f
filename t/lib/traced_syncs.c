/* Preloaded, this lists each fsync and rename of a process in the file that WALREC_TRACE names. */
#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static void
trace(const char *call, const char *path)
{
    const char *name = getenv("WALREC_TRACE");
    int file = name ? open(name, O_WRONLY | O_APPEND | O_CREAT, S_IRUSR | S_IWUSR) : -1;

    if (file < 0)
        return;
    dprintf(file, "%s %s\n", call, path);
    close(file);
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
int
fsync(int file)
{
    int (*real)(int) = dlsym(RTLD_NEXT, "fsync");
    char link[PATH_MAX];
    char path[PATH_MAX] = "";

    snprintf(link, sizeof(link), "/proc/self/fd/%d", file);
    if (readlink(link, path, sizeof(path) - 1) > 0)
        trace("fsync", path);
    return real(file);
}

int
rename(const char *from, const char *to)
{
    int (*real)(const char *, const char *) = dlsym(RTLD_NEXT, "rename");

    trace("rename", to);
    return real(from, to);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
