/*
 * Preloaded into a server, this makes posix_fallocate unsupported for log segments, and aborts if
 * it is asked about bytes that the file already has. Reads fail with EIO in the file that the link
 * "failing_reads" in the data directory points to.
 */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#define FAILING_LINK "failing_reads"
#define SEGMENT_SIZE (4 << 20)

static bool
fails(int file)
{
    struct stat failing;
    struct stat status;

    if (stat(FAILING_LINK, &failing) != 0 || fstat(file, &status) != 0 ||
        failing.st_dev != status.st_dev || failing.st_ino != status.st_ino)
        return false;
    errno = EIO;
    return true;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
ssize_t
pread(int file, void *buffer, size_t size, off_t offset)
{
    ssize_t (*real)(int, void *, size_t, off_t) = dlsym(RTLD_NEXT, "pread");

    return fails(file) ? -1 : real(file, buffer, size, offset);
}

ssize_t
preadv(int file, const struct iovec *parts, int count, off_t offset)
{
    ssize_t (*real)(int, const struct iovec *, int, off_t) = dlsym(RTLD_NEXT, "preadv");

    return fails(file) ? -1 : real(file, parts, count, offset);
}

int
posix_fallocate(int file, off_t offset, off_t length)
{
    int (*real)(int, off_t, off_t) = dlsym(RTLD_NEXT, "posix_fallocate");
    struct stat status;

    /* The server also calls it, for shared memory, and cannot do without. */
    if (offset + length != SEGMENT_SIZE || fstat(file, &status) != 0)
        return real(file, offset, length);
    if (offset < status.st_size)
        abort();
    return EOPNOTSUPP;
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
