/*
 * What a power cut leaves of the unsynced calls in the journals (see power_cut.h).
 *
 * Data: each write is kept, dropped or torn by sector, independently of the others. A sector
 * holds what the newest write that reached it left there.
 * Size: a file has one of the sizes it had since its last sync; space never written reads as zero.
 * Names: syncing a directory secures every change in it, and syncing a file secures its creation,
 * as on ext4 and XFS (the server relies on that). Other changes are lost independently, except
 * that one cannot be lost if a later change of the same path, or above or below it, is kept.
 */
#include "power_cut.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

typedef enum Fate
{
    FATE_KEPT,
    FATE_DROPPED,
    FATE_TORN
} Fate;

typedef struct Rewind
{
    uint64_t seed;
    uint64_t random_state;
    Odds odds;
    Damage damage;
} Rewind;

typedef struct FileImage
{
    char *bytes;
    bool *settled; /* by sector: a newer change reached the disk, so older ones cannot show */
    size_t sectors;
} FileImage;

/* SplitMix64. */
static uint64_t
random_below(Rewind *cut, uint64_t limit)
{
    uint64_t value = cut->random_state += 0x9e3779b97f4a7c15U;

    value = (value ^ (value >> 30U)) * 0xbf58476d1ce4e5b9U;
    value = (value ^ (value >> 27U)) * 0x94d049bb133111ebU;
    return (value ^ (value >> 31U)) % limit;
}

/* A stream for each path, so that the outcome depends on neither inodes nor listing order. */
static void
seed_for_path(Rewind *cut, const char *path)
{
    cut->random_state = cut->seed;
    for (; *path != '\0'; path++)
        cut->random_state = random_below(cut, UINT64_MAX) ^ (unsigned char) *path;
}

static Fate
draw_fate(Rewind *cut)
{
    uint64_t draw = random_below(cut, (uint64_t) cut->odds.keep + cut->odds.drop + cut->odds.tear);

    if (draw < cut->odds.keep)
        return FATE_KEPT;
    return draw < cut->odds.keep + cut->odds.drop ? FATE_DROPPED : FATE_TORN;
}

/* For a change that cannot be torn. */
static bool
draw_lost(Rewind *cut)
{
    Fate fate = draw_fate(cut);

    return fate == FATE_TORN ? random_below(cut, 2) == 0 : fate == FATE_DROPPED;
}

static uint64_t
smaller(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static void
rewind_write(Rewind *cut, const FileImage *image, const Entry *entry)
{
    Fate fate = draw_fate(cut);
    uint64_t end = entry->offset + entry->length;
    uint64_t stop;

    cut->damage.writes_kept += fate == FATE_KEPT;
    cut->damage.writes_dropped += fate == FATE_DROPPED;
    cut->damage.writes_torn += fate == FATE_TORN;
    for (uint64_t at = entry->offset; at < end; at = stop)
    {
        uint64_t sector = at / SECTOR_SIZE;
        uint64_t done = at - entry->offset;

        stop = smaller((sector + 1) * SECTOR_SIZE, end);
        if (fate == FATE_KEPT || (fate == FATE_TORN && random_below(cut, 2) == 0))
            image->settled[sector] = true;
        if (image->settled[sector])
            continue;
        memset(image->bytes + at, 0, stop - at);
        if (done < entry->data_size)
            memcpy(image->bytes + at, entry_data(entry) + done,
                   smaller(stop - at, entry->data_size - done));
    }
}

static void
rewind_truncation(const FileImage *image, const Entry *entry, bool lost)
{
    if (lost)
        memcpy(image->bytes + entry->offset, entry_data(entry), entry->data_size);
    for (size_t sector = entry->offset / SECTOR_SIZE; sector < image->sectors; sector++)
        image->settled[sector] = !lost;
}

static bool
changes_size(const Entry *entry)
{
    return entry->kind == ENTRY_RESIZE ? entry->offset != entry->old_size
                                       : entry->offset + entry->length > entry->old_size;
}

/* The first entry whose change of size is lost, with all later ones; the count if none is. */
static size_t
draw_first_lost_resize(Rewind *cut, const Journal *journal)
{
    size_t first = journal->count;
    size_t candidates = 0;

    if (!draw_lost(cut))
        return first;
    if (cut->odds.keep + cut->odds.tear == 0)
        return 0;
    for (size_t i = 0; i < journal->count; i++)
        if (changes_size(journal->entries[i]) && random_below(cut, ++candidates) == 0)
            first = i;
    return first;
}

static void
rewind_file(Rewind *cut, const Journal *journal)
{
    const char *path = entry_path(journal->entries[0]);
    int fd = openat(state_directory, state_name(journal->entries[0]->inode, ".file").text, O_RDWR);
    struct stat status;
    FileImage image;
    uint64_t extent;
    uint64_t size;
    size_t first_lost;

    if (fd < 0 || fstat(fd, &status) != 0)
        fail("open", path);
    seed_for_path(cut, path);
    first_lost = draw_first_lost_resize(cut, journal);
    size = first_lost < journal->count ? journal->entries[first_lost]->old_size
                                       : (uint64_t) status.st_size;

    extent = status.st_size;
    for (size_t i = 0; i < journal->count; i++)
    {
        const Entry *entry = journal->entries[i];

        extent = entry->old_size > extent ? entry->old_size : extent;
        extent = entry->offset + entry->length > extent ? entry->offset + entry->length : extent;
    }
    image.sectors = extent / SECTOR_SIZE + 1;
    image.settled = allocate(image.sectors * sizeof(bool));
    image.bytes = mmap(NULL, extent + 1, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (image.bytes == MAP_FAILED || ftruncate(fd, (off_t) extent) != 0)
        fail("map", path);

    for (size_t i = journal->count; i-- > 0;)
    {
        const Entry *entry = journal->entries[i];

        cut->damage.resizes_lost += i >= first_lost && changes_size(entry);
        if (entry->kind == ENTRY_WRITE)
            rewind_write(cut, &image, entry);
        else if (entry->offset < entry->old_size)
            rewind_truncation(&image, entry, i >= first_lost);
    }

    munmap(image.bytes, extent + 1);
    free(image.settled);
    if (ftruncate(fd, (off_t) size) != 0)
        fail("resize", path);
    close(fd);
}

static void
rewind_files(Rewind *cut)
{
    DIR *listing = fdopendir(openat(state_directory, ".", O_RDONLY));
    const struct dirent *item;

    if (listing == NULL)
        fail("list", "the state directory");
    while ((item = readdir(listing)) != NULL)
    {
        Journal journal;

        if (strstr(item->d_name, ".writes") == NULL)
            continue;
        journal = journal_read(item->d_name);
        if (journal.count > 0)
            rewind_file(cut, &journal);
        journal_free(&journal);
    }
    closedir(listing);
}

/* The name that a change leaves behind, or removes. */
static const char *
final_path(const Entry *entry)
{
    return entry->kind == ENTRY_RENAME ? entry_data(entry) : entry_path(entry);
}

static bool
are_nested(const char *a, const char *b)
{
    for (; *a != '\0' && *a == *b; a++)
        b++;
    return (*a == '\0' && (*b == '\0' || *b == '/')) || (*b == '\0' && *a == '/');
}

/* Whether a later entry that stands, a sync or a kept change, makes this change stand too. */
static bool
secures(const Entry *later, const Entry *change)
{
    const char *path = final_path(change);
    const char *slash = strrchr(path, '/');
    size_t parent_length = slash ? (size_t) (slash - path) : 0;

    if (later->kind == ENTRY_SYNC_FILE)
        return change->kind == ENTRY_CREATE && change->inode == later->inode;
    if (later->kind == ENTRY_SYNC_DIRECTORY)
        return (change->kind == ENTRY_MKDIR && are_nested(path, entry_path(later)) &&
                strlen(path) < later->path_size) ||
               (later->path_size == parent_length + 1 &&
                strncmp(path, entry_path(later), parent_length) == 0);
    return are_nested(path, entry_path(later)) || are_nested(path, final_path(later)) ||
           are_nested(entry_path(change), entry_path(later)) ||
           are_nested(entry_path(change), final_path(later));
}

static int
restore_name(uint64_t inode, const char *path)
{
    return linkat(state_directory, state_name(inode, ".file").text, AT_FDCWD, path, 0);
}

static int
undo_rename(const Entry *entry)
{
    struct stat status;

    if (lstat(final_path(entry), &status) != 0 || status.st_ino != entry->inode)
        return 0;
    if (rename(final_path(entry), entry_path(entry)) != 0)
        return -1;
    return entry->replaced_inode ? restore_name(entry->replaced_inode, final_path(entry)) : 0;
}

/* The process may have died between the entry and its call, so there may be nothing to undo. */
static void
undo_name_change(const Entry *entry)
{
    const char *path = entry_path(entry);
    int result;

    if (entry->kind == ENTRY_CREATE)
        result = unlink(path);
    else if (entry->kind == ENTRY_UNLINK)
        result = restore_name(entry->inode, path);
    else if (entry->kind == ENTRY_MKDIR)
        result = rmdir(path);
    else if (entry->kind == ENTRY_RMDIR)
        result = mkdir(path, 0700);
    else
        result = undo_rename(entry);
    if (result != 0 && errno != ENOENT && errno != EEXIST && errno != ENOTEMPTY)
        fail("undo a change to", path);
}

static void
rewind_names(Rewind *cut)
{
    Journal journal = journal_read("names");
    const Entry **standing = allocate(journal.count * sizeof(void *));
    size_t standing_count = 0;

    if (chdir(control->root) != 0)
        fail("enter", control->root);
    seed_for_path(cut, "");
    for (size_t i = journal.count; i-- > 0;)
    {
        const Entry *entry = journal.entries[i];
        bool is_safe = entry->kind == ENTRY_SYNC_FILE || entry->kind == ENTRY_SYNC_DIRECTORY;

        for (size_t j = standing_count; j-- > 0 && !is_safe;)
            is_safe = secures(standing[j], entry);
        if (!is_safe && draw_lost(cut))
        {
            undo_name_change(entry);
            cut->damage.names_lost++;
            continue;
        }
        cut->damage.names_kept += !is_safe;
        standing[standing_count++] = entry;
    }
    free((void *) standing);
    journal_free(&journal);
}

/* No process may be using the disk. Afterwards everything on it is durable. */
Damage
rewind_disk(uint64_t seed, Odds odds)
{
    Rewind cut = {.seed = seed, .odds = odds};

    rewind_files(&cut);
    rewind_names(&cut);
    state_forget_unsynced();
    return cut.damage;
}
