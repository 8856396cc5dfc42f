/*
 * Preloaded into a server, this holds each read of the file that the link "held_reads" in the data
 * directory points to, until the link is removed. "held_reads.waiting" exists meanwhile.
 */
#include <dlfcn.h>
#include <stdbool.h>
#include <sys/stat.h>
#include <unistd.h>

#define HELD_LINK "held_reads"
#define WAITING_SIGN "held_reads.waiting"
#define POLL_MICROSECONDS 2000

static bool
is_held(int file)
{
    struct stat held;
    struct stat status;

    return stat(HELD_LINK, &held) == 0 && fstat(file, &status) == 0 &&
           held.st_dev == status.st_dev && held.st_ino == status.st_ino;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
ssize_t
pread(int file, void *buffer, size_t size, off_t offset)
{
    ssize_t (*real)(int, void *, size_t, off_t) = dlsym(RTLD_NEXT, "pread");

    if (is_held(file))
    {
        mkdir(WAITING_SIGN, S_IRWXU);
        while (is_held(file))
            usleep(POLL_MICROSECONDS);
        rmdir(WAITING_SIGN);
    }
    return real(file, buffer, size, offset);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
