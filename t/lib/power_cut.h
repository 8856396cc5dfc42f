/*
 * A simulated disk that can lose power.
 *
 * The shim (power_cut_shim.c) lets each file call through at once, but first journals how to take
 * it back. Once the server is dead, the rewind (power_cut_rewind.c) takes back a random part of
 * whatever was not synced. Both work in a state directory on the data directory's file system:
 *
 *   control          a Control, mapped by every process
 *   names            journal of creations, removals and renames, and of the syncs that secure them
 *   INODE.writes     journal of one file's writes and resizes since its last sync
 *   INODE.file       a hard link that keeps the file reachable, whatever becomes of its name
 *
 * A journal is a 64-bit length, then that many bytes of entries. The length is written last and
 * an entry comes before the call it describes, so a process may be killed at any instruction.
 */
#ifndef POWER_CUT_H
#define POWER_CUT_H

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SECTOR_SIZE 512
#define MAX_RULES 16
#define MAX_PATH 1024

typedef enum CallKind
{
    CALL_WRITE = 1, /* any write or resize */
    CALL_GROW = 2,  /* a call that needs space: a new name, or a write past the end */
    CALL_SYNC = 4,
    CALL_NAME = 8 /* creation, removal, rename */
} CallKind;

/* In place of an errno: the power fails just before the call. */
#define OUTCOME_POWER_OFF (-1)

typedef struct Rule
{
    unsigned calls; /* CallKind bits */
    int outcome;
    long skip;              /* matching calls to let through first */
    long times;             /* how many to fail after that; negative for all */
    char pattern[MAX_PATH]; /* for fnmatch, on the path below the root */
} Rule;

typedef struct Control
{
    pthread_mutex_t lock; /* held from before a journal entry until its call has been made */
    char root[MAX_PATH];
    bool power_off; /* every later call kills its process */
    long calls;
    long failed_calls;
    int rule_count;
    Rule rules[MAX_RULES];
} Control;

typedef enum EntryKind
{
    ENTRY_WRITE,  /* offset, length; data: the old bytes, as far as the file had any */
    ENTRY_RESIZE, /* offset: the new size; data: the bytes cut off */
    ENTRY_CREATE,
    ENTRY_UNLINK,
    ENTRY_MKDIR,
    ENTRY_RMDIR,
    ENTRY_RENAME, /* path: the old name; data: the new one */
    ENTRY_SYNC_FILE,
    ENTRY_SYNC_DIRECTORY
} EntryKind;

/* In a journal it is followed by the path and the data, padded to a multiple of 8 bytes. */
typedef struct Entry
{
    uint32_t kind;
    uint32_t path_size;
    uint64_t data_size;
    uint64_t inode;
    uint64_t replaced_inode; /* what a rename overwrote, or 0 */
    uint64_t offset;
    uint64_t length;
    uint64_t old_size;
} Entry;

typedef struct Journal
{
    char *bytes;
    const Entry **entries;
    size_t count;
} Journal;

typedef struct StateName
{
    char text[32];
} StateName;

/* power_cut_state.c */
extern Control *control;
extern int state_directory;
extern _Noreturn void fail(const char *action, const char *object);
extern void *allocate(size_t size);
extern void state_create(const char *directory, const char *root);
extern void state_attach(const char *directory);
extern void state_lock(void);
extern void state_unlock(void);
extern StateName state_name(uint64_t inode, const char *suffix);
extern void state_remove_all(const char *suffix);
extern void state_forget_unsynced(void);
extern uint64_t journal_append(const char *name, Entry entry, const char *path, const void *data);
extern void journal_cut_back(const char *name, uint64_t length);
extern Journal journal_read(const char *name);
extern void journal_free(Journal *journal);
extern const char *entry_path(const Entry *entry);
extern const char *entry_data(const Entry *entry);

/* power_cut_rewind.c */
typedef struct Odds
{
    unsigned keep, drop, tear; /* relative weights */
} Odds;

typedef struct Damage
{
    long writes_kept, writes_dropped, writes_torn, resizes_lost, names_kept, names_lost;
} Damage;

extern Damage rewind_disk(uint64_t seed, Odds odds);

#endif
