#include "shared.h"

#include "miscadmin.h"
#include "storage/ipc.h"
#include "storage/shmem.h"

LWLock *shared_locks[SHARED_LOCK_COUNT];

/* These are the wait events that pg_stat_activity shows. */
static const char *const lock_names[SHARED_LOCK_COUNT] = {
    [LOCK_RESTART] = "WalrecRestart", [LOCK_REDO_BOUND] = "WalrecRedoBound",
    [LOCK_MASTER] = "WalrecMaster",   [LOCK_HORIZON] = "WalrecHorizon",
    [LOCK_UNDO] = "WalrecUndo",       [LOCK_TRANSACTIONS] = "WalrecTransactions",
    [LOCK_DISCARD] = "WalrecDiscard", [LOCK_APPEND] = "WalrecAppend",
    [LOCK_EXTEND] = "WalrecExtend",   [LOCK_POINTS] = "WalrecPoints",
};

static const SharedArea *const *shared_areas;
static void (*after_attach)(void);
static shmem_request_hook_type next_request_hook;
static shmem_startup_hook_type next_startup_hook;

static void
request_memory(void)
{
    if (next_request_hook)
        next_request_hook();
    for (int i = 0; shared_areas[i]; i++)
        RequestAddinShmemSpace(add_size(shared_areas[i]->size(), PG_CACHE_LINE_SIZE));
    for (int i = 0; i < SHARED_LOCK_COUNT; i++)
        RequestNamedLWLockTranche(lock_names[i], 1);
}

static void
attach_memory(void)
{
    if (next_startup_hook)
        next_startup_hook();
    for (int i = 0; i < SHARED_LOCK_COUNT; i++)
        shared_locks[i] = &GetNamedLWLockTranche(lock_names[i])->lock;
    for (int i = 0; shared_areas[i]; i++)
    {
        Size size = shared_areas[i]->size();
        bool found;
        void *memory = ShmemInitStruct(shared_areas[i]->name, size, &found);

        memset(memory, 0, size);
        shared_areas[i]->attach(memory);
    }
    after_attach();
}

void
shared_install(const SharedArea *const *areas, void (*at_start)(void))
{
    after_attach = at_start;
    shared_areas = areas;
    next_request_hook = shmem_request_hook;
    shmem_request_hook = request_memory;
    next_startup_hook = shmem_startup_hook;
    shmem_startup_hook = attach_memory;
}
