#include "txn/fence.h"

#include "miscadmin.h"
#include "storage/latch.h"
#include "utils/memutils.h"
#include "utils/wait_event.h"

static int *raised; /* under LOCK_UNDO */
static bool raised_here = false;

static void
set_raised_here(bool raise)
{
    shared_lock(LOCK_UNDO, LW_EXCLUSIVE);
    *raised += raise ? 1 : -1;
    raised_here = raise;
    shared_unlock(LOCK_UNDO);
}

static void
lower_at_cleanup(void *unused)
{
    set_raised_here(false);
}

void
fence_raise(void)
{
    static MemoryContextCallback callback = {.func = lower_at_cleanup};

    if (raised_here)
        return;
    set_raised_here(true);

    /* No transaction callback comes after the unlinking, but this context's end does. */
    MemoryContextRegisterResetCallback(TopTransactionContext, &callback);
}

bool
fence_try_enter(void)
{
    shared_lock(LOCK_UNDO, LW_EXCLUSIVE);
    if (*raised == (raised_here ? 1 : 0))
        return true;
    shared_unlock(LOCK_UNDO);
    return false;
}

void
fence_enter(void)
{
    while (!fence_try_enter())
    {
        WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, 5, PG_WAIT_EXTENSION);
        ResetLatch(MyLatch);
        CHECK_FOR_INTERRUPTS();
    }
}

void
fence_leave(void)
{
    shared_unlock(LOCK_UNDO);
}

static Size
area_size(void)
{
    return sizeof(int);
}

static void
area_attach(void *memory)
{
    raised = memory;
}

const SharedArea fence_area = {"walrec undo fence", area_size, area_attach};
