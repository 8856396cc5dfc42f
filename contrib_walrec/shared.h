/* Shared memory areas and the lightweight locks that guard them. */
#ifndef WALREC_SHARED_H
#define WALREC_SHARED_H

#include "compat.h"

#include "storage/lwlock.h"

/* A module's piece of shared memory. attach() gets it zeroed, once, in the postmaster. */
typedef struct SharedArea
{
    const char *name;
    Size (*size)(void);
    void (*attach)(void *memory);
} SharedArea;

/* In locking order. Table page locks come after LOCK_UNDO, log page locks last. */
typedef enum SharedLock
{
    LOCK_RESTART,
    LOCK_REDO_BOUND,
    LOCK_MASTER,
    LOCK_POINTS,
    LOCK_HORIZON,
    LOCK_UNDO,
    LOCK_TRANSACTIONS,
    LOCK_DISCARD,
    LOCK_APPEND,
    LOCK_EXTEND,
    SHARED_LOCK_COUNT
} SharedLock;

extern LWLock *shared_locks[SHARED_LOCK_COUNT];

static inline void
shared_lock(SharedLock lock, LWLockMode mode)
{
    LWLockAcquire(shared_locks[lock], mode);
}

static inline void
shared_unlock(SharedLock lock)
{
    LWLockRelease(shared_locks[lock]);
}

/*
 * Call from _PG_init with a NULL-terminated list that outlives the call. at_start() runs once the
 * areas are attached, before any other process exists: at each start, and again after a crash.
 */
extern void shared_install(const SharedArea *const *areas, void (*at_start)(void));

#endif
