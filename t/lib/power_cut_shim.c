/*
 * The preloaded half of the simulated disk (see power_cut.h): journals the file calls made below
 * the root, and fails those that a rule names. A sync only updates the journals.
 *
 * It assumes one thread a process and a 64-bit off_t. What stdio writes is not seen, and so is
 * durable at once; the server uses stdio for nothing that crash recovery reads.
 */
#undef _FORTIFY_SOURCE
#include "power_cut.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

/* The C library's headers name their parameters with reserved identifiers. */
/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */

#define MAX_FILES 4096
#define EXPORT __attribute__((visibility("default")))
#define REAL(name)                                                                                 \
    ({                                                                                             \
        static __typeof__(name) *function;                                                         \
        if (function == NULL)                                                                      \
            function = dlsym(RTLD_NEXT, #name);                                                    \
        function;                                                                                  \
    })

_Static_assert(sizeof(off_t) == sizeof(long) && sizeof(long) == 8, "needs a 64-bit platform");

typedef struct OpenFile
{
    char *path; /* below the root; NULL if the descriptor is none of ours */
    ino_t inode;
    int flags;
} OpenFile;

static OpenFile open_files[MAX_FILES];

/* False before we are attached, and while a call is being handled: ours go straight through. */
static bool watching;

__attribute__((constructor)) static void
attach(void)
{
    const char *directory = getenv("WALREC_POWER_CUT");

    if (directory == NULL)
        return;
    state_attach(directory);
    watching = true;
}

/* Rewrites a path as one below the root, which is itself "". False if it is none of ours. */
static bool
resolve(const char *path, char below[MAX_PATH])
{
    char full[2 * MAX_PATH] = "";
    size_t length;
    size_t root_length;

    if (!watching || strlen(path) >= MAX_PATH || (path[0] != '/' && !getcwd(full, MAX_PATH)))
        return false;
    length = strcmp(full, "/") == 0 ? 0 : strlen(full);
    for (size_t part; *path != '\0'; path += part + (path[part] == '/'))
    {
        part = strcspn(path, "/");
        if (part == 0 || (part == 1 && path[0] == '.'))
            continue;
        full[length++] = '/';
        memcpy(full + length, path, part);
        length += part;
    }
    full[length] = '\0';

    root_length = strlen(control->root);
    if (length >= MAX_PATH || strncmp(full, control->root, root_length) != 0 ||
        (full[root_length] != '/' && full[root_length] != '\0'))
        return false;
    (void) snprintf(below, MAX_PATH, "%s", full + root_length + (full[root_length] == '/'));
    return strcmp(below, "postmaster.pid") != 0;
}

static OpenFile *
find_open_file(int fd)
{
    struct stat status;

    if (!watching || fd < 0 || fd >= MAX_FILES || open_files[fd].path == NULL)
        return NULL;
    /* The C library may have closed and reused the descriptor without passing through us. */
    if (fstat(fd, &status) != 0 || status.st_ino != open_files[fd].inode)
        return NULL;
    return &open_files[fd];
}

static void
begin_call(void)
{
    watching = false;
    state_lock();
}

static long
end_call(long result)
{
    int saved_errno = errno;

    state_unlock();
    watching = true;
    errno = saved_errno;
    return result;
}

/* Applies the rules. True, with errno set, if the call is to fail. */
static bool
is_refused(unsigned calls, const char *path)
{
    int outcome = control->power_off ? OUTCOME_POWER_OFF : 0;

    control->calls++;
    for (int i = 0; i < control->rule_count && outcome == 0; i++)
    {
        Rule *rule = &control->rules[i];

        if (!(rule->calls & calls) || rule->times == 0 || fnmatch(rule->pattern, path, 0) != 0)
            continue;
        if (rule->skip > 0)
        {
            rule->skip--;
            continue;
        }
        rule->times -= rule->times > 0;
        outcome = rule->outcome;
    }
    if (outcome == OUTCOME_POWER_OFF)
    {
        control->power_off = true;
        (void) raise(SIGKILL);
    }
    if (outcome == 0)
        return false;
    control->failed_calls++;
    errno = outcome;
    return true;
}

static void
keep_reachable(const char *path, ino_t inode, int flags)
{
    if (linkat(AT_FDCWD, path, state_directory, state_name(inode, ".file").text, flags) != 0 &&
        errno != EEXIST)
        fail("link into the state directory", path);
}

/* Journals a write or a resize, with the bytes that it destroys. False if a rule refuses it. */
static bool
admit_change(int fd, EntryKind kind, uint64_t offset, uint64_t length)
{
    const OpenFile *file = &open_files[fd];
    Entry entry = {.kind = kind, .inode = file->inode, .offset = offset, .length = length};
    StateName link_name = state_name(file->inode, ".file");
    struct stat status;
    uint64_t end;
    char *old_bytes;

    if (fstat(fd, &status) != 0)
        fail("examine", file->path);
    entry.old_size = status.st_size;
    if (is_refused(CALL_WRITE | (offset + length > entry.old_size ? CALL_GROW : 0), file->path))
        return false;

    if (faccessat(state_directory, link_name.text, F_OK, 0) != 0)
    {
        char descriptor[32];

        if (status.st_nlink == 0)
            return true;
        (void) snprintf(descriptor, sizeof(descriptor), "/proc/self/fd/%d", fd);
        keep_reachable(descriptor, file->inode, AT_SYMLINK_FOLLOW);
    }

    end =
        kind == ENTRY_WRITE && offset + length < entry.old_size ? offset + length : entry.old_size;
    entry.data_size = end > offset ? end - offset : 0;
    old_bytes = allocate(entry.data_size);
    if (pread(fd, old_bytes, entry.data_size, (off_t) offset) != (ssize_t) entry.data_size)
        fail("read", file->path);
    journal_append(state_name(file->inode, ".writes").text, entry, file->path, old_bytes);
    free(old_bytes);
    return true;
}

static int
sync_now(int fd)
{
    const OpenFile *file = &open_files[fd];
    Entry entry = {.inode = file->inode};

    if (is_refused(CALL_SYNC, file->path))
        return -1;
    entry.kind = file->flags & O_DIRECTORY ? ENTRY_SYNC_DIRECTORY : ENTRY_SYNC_FILE;
    unlinkat(state_directory, state_name(file->inode, ".writes").text, 0);
    journal_append("names", entry, file->path, NULL);
    return 0;
}

EXPORT int
fsync(int fd)
{
    if (find_open_file(fd) == NULL)
        return REAL(fsync)(fd);
    begin_call();
    return (int) end_call(sync_now(fd));
}

EXPORT int
fdatasync(int fd)
{
    return fsync(fd);
}

EXPORT int
syncfs(int fd)
{
    if (find_open_file(fd) == NULL)
        return REAL(syncfs)(fd);
    begin_call();
    if (is_refused(CALL_SYNC, open_files[fd].path))
        return (int) end_call(-1);
    state_forget_unsynced();
    return (int) end_call(0);
}

/* An offset of -1 stands for the descriptor's own position. */
static ssize_t
write_parts(int fd, const struct iovec *parts, int count, off_t offset)
{
    int flags = open_files[fd].flags;
    off_t start = offset >= 0 ? offset : lseek(fd, 0, flags & O_APPEND ? SEEK_END : SEEK_CUR);
    size_t length = 0;
    ssize_t written;

    for (int i = 0; i < count; i++)
        length += parts[i].iov_len;
    begin_call();
    if (!admit_change(fd, ENTRY_WRITE, start, length))
        return end_call(-1);
    written = pwritev2(fd, parts, count, offset, 0);
    if (written >= 0 && (flags & O_DSYNC) && sync_now(fd) != 0)
        written = -1;
    return end_call(written);
}

EXPORT ssize_t
write(int fd, const void *bytes, size_t length)
{
    struct iovec part = {(void *) bytes, length};

    return find_open_file(fd) ? write_parts(fd, &part, 1, -1) : REAL(write)(fd, bytes, length);
}

EXPORT ssize_t
pwrite(int fd, const void *bytes, size_t length, off_t offset)
{
    struct iovec part = {(void *) bytes, length};

    return find_open_file(fd) ? write_parts(fd, &part, 1, offset)
                              : REAL(pwrite)(fd, bytes, length, offset);
}

EXPORT ssize_t
pwritev(int fd, const struct iovec *parts, int count, off_t offset)
{
    return find_open_file(fd) ? write_parts(fd, parts, count, offset)
                              : REAL(pwritev)(fd, parts, count, offset);
}

EXPORT int
ftruncate(int fd, off_t size)
{
    if (find_open_file(fd) == NULL)
        return REAL(ftruncate)(fd, size);
    begin_call();
    return (int) end_call(admit_change(fd, ENTRY_RESIZE, size, 0) ? REAL(ftruncate)(fd, size) : -1);
}

EXPORT int
truncate(const char *path, off_t size)
{
    int fd = open(path, O_WRONLY);
    int result;

    if (fd < 0)
        return -1;
    result = ftruncate(fd, size);
    close(fd);
    return result;
}

EXPORT int
posix_fallocate(int fd, off_t offset, off_t length)
{
    struct stat status;

    if (find_open_file(fd) == NULL || fstat(fd, &status) != 0 || offset + length <= status.st_size)
        return REAL(posix_fallocate)(fd, offset, length);
    return ftruncate(fd, offset + length) == 0 ? 0 : errno;
}

/* The length of the names journal before the entry of the call in progress. */
static uint64_t names_length;

static bool
admit_name(Entry entry, const char *path, const char *new_path)
{
    bool grows = entry.kind == ENTRY_CREATE || entry.kind == ENTRY_MKDIR;

    if (is_refused(CALL_NAME | (grows ? CALL_GROW : 0), path))
        return false;
    entry.data_size = new_path ? strlen(new_path) + 1 : 0;
    names_length = journal_append("names", entry, path, new_path);
    return true;
}

static int
end_name_call(int result)
{
    int saved_errno = errno;

    if (result < 0)
        journal_cut_back("names", names_length);
    errno = saved_errno;
    return (int) end_call(result);
}

static ino_t
inode_of(const char *path)
{
    struct stat status;

    return lstat(path, &status) == 0 ? status.st_ino : 0;
}

/* The one entry that follows its call, since it needs the inode: at worst an empty file stays. */
static int
create_file(const char *path, const char *below, int flags, mode_t mode)
{
    bool is_new;
    int fd;

    begin_call();
    is_new = inode_of(path) == 0;
    if (is_new && is_refused(CALL_NAME | CALL_GROW, below))
        return (int) end_call(-1);
    fd = REAL(open)(path, flags, mode);
    if (is_new && fd >= 0)
        journal_append("names", (Entry){.kind = ENTRY_CREATE, .inode = inode_of(path)}, below,
                       NULL);
    return (int) end_call(fd);
}

EXPORT int
open(const char *path, int flags, ...)
{
    char below[MAX_PATH];
    struct stat status;
    mode_t mode = 0;
    va_list arguments;
    int real_flags;
    int fd;

    va_start(arguments, flags);
    if ((flags & O_CREAT) || (flags & O_TMPFILE) == O_TMPFILE)
        mode = va_arg(arguments, mode_t); /* NOLINT(clang-analyzer-valist.Uninitialized) */
    va_end(arguments);
    if (!resolve(path, below))
        return REAL(open)(path, flags, mode);

    /* We read what a write destroys, and truncate and sync by our own means. */
    real_flags = flags & ~(O_TRUNC | O_SYNC | O_DIRECT);
    if ((flags & O_ACCMODE) == O_WRONLY)
        real_flags = (real_flags & ~O_ACCMODE) | O_RDWR;
    fd = flags & O_CREAT ? create_file(path, below, real_flags, mode)
                         : REAL(open)(path, real_flags, mode);
    if (fd < 0)
        return -1;
    if (fd >= MAX_FILES || fstat(fd, &status) != 0)
        fail("keep track of", path);

    free(open_files[fd].path);
    open_files[fd] = (OpenFile){strdup(below), status.st_ino,
                                flags | (S_ISDIR(status.st_mode) ? O_DIRECTORY : 0)};
    if ((flags & O_TRUNC) && status.st_size > 0 && ftruncate(fd, 0) != 0)
    {
        close(fd);
        return -1;
    }
    return fd;
}

EXPORT int
close(int fd)
{
    if (fd >= 0 && fd < MAX_FILES && open_files[fd].path != NULL)
    {
        free(open_files[fd].path);
        open_files[fd].path = NULL;
    }
    return REAL(close)(fd);
}

/*
 * Opens a call that adds or removes one name. Returns 0 if the call is none of ours or is bound
 * to fail by itself, -1 if a rule refuses it, and 1 if it is journalled and end_name_call is due.
 */
static int
begin_name_call(EntryKind kind, const char *path, ino_t inode)
{
    bool removes = kind == ENTRY_UNLINK || kind == ENTRY_RMDIR;
    char below[MAX_PATH];
    ino_t present;

    if (!resolve(path, below))
        return 0;
    begin_call();
    present = inode_of(path);
    if ((present != 0) != removes)
        return (int) end_call(0);
    if (kind == ENTRY_UNLINK)
    {
        struct stat status;

        if (lstat(path, &status) != 0 || S_ISDIR(status.st_mode))
            return (int) end_call(0);
        keep_reachable(path, present, 0);
    }
    if (!admit_name((Entry){.kind = kind, .inode = removes ? present : inode}, below, NULL))
        return (int) end_call(-1);
    return 1;
}

#define NAME_CALL(kind, path, inode, call)                                                         \
    ({                                                                                             \
        int verdict = begin_name_call(kind, path, inode);                                          \
        verdict < 0 ? -1 : verdict == 0 ? (call) : end_name_call(call);                            \
    })

EXPORT int
unlink(const char *path)
{
    return NAME_CALL(ENTRY_UNLINK, path, 0, REAL(unlink)(path));
}

EXPORT int
link(const char *existing, const char *path)
{
    return NAME_CALL(ENTRY_CREATE, path, inode_of(existing), REAL(link)(existing, path));
}

EXPORT int
symlink(const char *target, const char *path)
{
    return NAME_CALL(ENTRY_CREATE, path, 0, REAL(symlink)(target, path));
}

EXPORT int
mkdir(const char *path, mode_t mode)
{
    return NAME_CALL(ENTRY_MKDIR, path, 0, REAL(mkdir)(path, mode));
}

EXPORT int
rmdir(const char *path)
{
    return NAME_CALL(ENTRY_RMDIR, path, 0, REAL(rmdir)(path));
}

EXPORT int
rename(const char *from, const char *to)
{
    char from_below[MAX_PATH];
    char to_below[MAX_PATH];
    Entry entry = {.kind = ENTRY_RENAME};
    struct stat replaced;

    if (!resolve(from, from_below) || !resolve(to, to_below))
        return REAL(rename)(from, to);
    begin_call();
    entry.inode = inode_of(from);
    if (lstat(to, &replaced) == 0 && !S_ISDIR(replaced.st_mode))
    {
        entry.replaced_inode = replaced.st_ino;
        keep_reachable(to, replaced.st_ino, 0);
    }
    if (!admit_name(entry, from_below, to_below))
        return (int) end_call(-1);
    return end_name_call(REAL(rename)(from, to));
}

#define SAME_AS(name) EXPORT __attribute__((alias(#name)))
SAME_AS(open) int open64(const char *path, int flags, ...);
SAME_AS(pwrite) ssize_t pwrite64(int fd, const void *bytes, size_t length, off_t offset);
SAME_AS(pwritev) ssize_t pwritev64(int fd, const struct iovec *parts, int count, off_t offset);
SAME_AS(ftruncate) int ftruncate64(int fd, off_t size);
SAME_AS(truncate) int truncate64(const char *path, off_t size);
SAME_AS(posix_fallocate) int posix_fallocate64(int fd, off_t offset, off_t length);

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
