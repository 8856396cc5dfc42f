/*
 * Preloaded into a server, this gives the walrec log a disk of its own, of WALREC_LOG_DISK_MB
 * megabytes: statvfs reports what is left of it, and posix_fallocate fails beyond it.
 */
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#define LOG_DIRECTORY "base/9"

typedef struct LogDisk
{
    off_t size;
    off_t free;
    bool has_file; /* the one asked about */
} LogDisk;

static LogDisk
survey(const struct stat *file)
{
    const char *megabytes = getenv("WALREC_LOG_DISK_MB");
    LogDisk disk = {.size = megabytes ? strtol(megabytes, NULL, 10) << 20 : 0};
    DIR *directory = opendir(LOG_DIRECTORY);
    const struct dirent *entry;
    struct stat status;

    disk.free = disk.size;
    if (directory == NULL)
        return disk;
    while ((entry = readdir(directory)) != NULL)
    {
        if (fstatat(dirfd(directory), entry->d_name, &status, 0) != 0 || !S_ISREG(status.st_mode))
            continue;
        disk.free -= status.st_size < disk.free ? status.st_size : disk.free;
        disk.has_file |= file && file->st_dev == status.st_dev && file->st_ino == status.st_ino;
    }
    closedir(directory);
    return disk;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
int
statvfs(const char *restrict path, struct statvfs *restrict answer)
{
    int (*real)(const char *, struct statvfs *) = dlsym(RTLD_NEXT, "statvfs");
    int result = real(path, answer);

    if (result == 0 && strcmp(path, LOG_DIRECTORY) == 0)
    {
        LogDisk disk = survey(NULL);

        answer->f_blocks = disk.size / answer->f_frsize;
        answer->f_bfree = disk.free / answer->f_frsize;
        answer->f_bavail = answer->f_bfree;
    }
    return result;
}

int
posix_fallocate(int file, off_t offset, off_t length)
{
    int (*real)(int, off_t, off_t) = dlsym(RTLD_NEXT, "posix_fallocate");
    struct stat status;

    if (fstat(file, &status) == 0)
    {
        LogDisk disk = survey(&status);

        if (disk.has_file && offset + length - status.st_size > disk.free)
            return ENOSPC;
    }
    return real(file, offset, length);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
