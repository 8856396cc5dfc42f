/* The state directory of the simulated disk: its control block and its journals. */
#include "power_cut.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

Control *control;
int state_directory = -1;

_Noreturn void
fail(const char *action, const char *object)
{
    (void) fprintf(stderr, "power cut: could not %s \"%s\": %m\n", action, object);
    _exit(2);
}

/* Zeroed, and never NULL. */
void *
allocate(size_t size)
{
    void *memory = calloc(1, size + 1);

    if (memory == NULL)
        fail("allocate", "memory");
    return memory;
}

static void
map_control(const char *directory, int flags)
{
    int fd;

    state_directory = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    fd = openat(state_directory, "control", O_RDWR | flags, 0600);
    if (fd < 0 || ftruncate(fd, sizeof(Control)) != 0)
        fail("open the control file in", directory);
    control = mmap(NULL, sizeof(Control), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (control == MAP_FAILED)
        fail("map the control file in", directory);
    close(fd);
}

void
state_create(const char *directory, const char *root)
{
    pthread_mutexattr_t attributes;
    char *real_root = realpath(root, NULL);

    if (real_root == NULL || strlen(real_root) >= MAX_PATH)
        fail("resolve", root);
    map_control(directory, O_CREAT | O_EXCL);
    memcpy(control->root, real_root, strlen(real_root) + 1);
    free(real_root);

    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&control->lock, &attributes);
}

void
state_attach(const char *directory)
{
    map_control(directory, 0);
}

void
state_lock(void)
{
    if (pthread_mutex_lock(&control->lock) == EOWNERDEAD)
        pthread_mutex_consistent(&control->lock);
}

void
state_unlock(void)
{
    pthread_mutex_unlock(&control->lock);
}

StateName
state_name(uint64_t inode, const char *suffix)
{
    StateName name;

    (void) snprintf(name.text, sizeof(name.text), "%" PRIu64 "%s", inode, suffix);
    return name;
}

void
state_remove_all(const char *suffix)
{
    DIR *listing = fdopendir(openat(state_directory, ".", O_RDONLY));
    const struct dirent *item;

    if (listing == NULL)
        fail("list", "the state directory");
    while ((item = readdir(listing)) != NULL)
        if (strstr(item->d_name, suffix) != NULL)
            unlinkat(state_directory, item->d_name, 0);
    closedir(listing);
}

/* Makes the present contents of the disk durable. No journal may outlive a link that it needs. */
void
state_forget_unsynced(void)
{
    unlinkat(state_directory, "names", 0);
    state_remove_all(".writes");
    state_remove_all(".file");
}

static size_t
entry_size(const Entry *entry)
{
    return (sizeof(Entry) + entry->path_size + entry->data_size + 7) & ~(size_t) 7;
}

static int
journal_open(const char *name, uint64_t *length)
{
    int fd = openat(state_directory, name, O_RDWR | O_CREAT, 0600);

    *length = 0;
    if (fd < 0 || pread(fd, length, sizeof(*length), 0) < 0)
        fail("open journal", name);
    return fd;
}

static void
journal_close_at(int fd, const char *name, uint64_t length)
{
    if (pwrite(fd, &length, sizeof(length), 0) != sizeof(length))
        fail("write journal", name);
    close(fd);
}

/* Returns the journal's previous length, for journal_cut_back. */
uint64_t
journal_append(const char *name, Entry entry, const char *path, const void *data)
{
    static char padding[8];
    uint64_t length;
    int fd = journal_open(name, &length);
    size_t path_size = strlen(path) + 1;
    struct iovec parts[] = {{&entry, sizeof(entry)},
                            {(void *) path, path_size},
                            {(void *) data, entry.data_size},
                            {padding, 0}};

    entry.path_size = path_size;
    parts[3].iov_len = entry_size(&entry) - sizeof(entry) - path_size - entry.data_size;
    if (pwritev(fd, parts, 4, (off_t) (sizeof(length) + length)) != (ssize_t) entry_size(&entry))
        fail("write journal", name);
    journal_close_at(fd, name, length + entry_size(&entry));
    return length;
}

void
journal_cut_back(const char *name, uint64_t length)
{
    uint64_t old_length;

    journal_close_at(journal_open(name, &old_length), name, length);
}

Journal
journal_read(const char *name)
{
    uint64_t length;
    int fd = journal_open(name, &length);
    Journal journal = {allocate(length), allocate(length / sizeof(Entry) * sizeof(void *)), 0};

    if (pread(fd, journal.bytes, length, sizeof(length)) != (ssize_t) length)
        fail("read journal", name);
    close(fd);
    for (size_t at = 0; at < length; at += entry_size(journal.entries[journal.count++]))
        journal.entries[journal.count] = (const Entry *) (journal.bytes + at);
    return journal;
}

void
journal_free(Journal *journal)
{
    free(journal->bytes);
    free((void *) journal->entries);
}

const char *
entry_path(const Entry *entry)
{
    return (const char *) (entry + 1);
}

const char *
entry_data(const Entry *entry)
{
    return entry_path(entry) + entry->path_size;
}
