#include "recover_error.h"

#include "access/xloginsert.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/lwlock.h"
#include "utils/memutils.h"
#include "utils/resowner.h"
#include "utils/wait_event.h"

static void
report_and_clean_up(int level)
{
    ErrorData *error = CopyErrorData();

    FlushErrorState();
    HOLD_INTERRUPTS();
    LWLockReleaseAll();
    pgstat_report_wait_end();
    pgaio_error_cleanup();
    UnlockBuffers();
    XLogResetInsertion();
    RESUME_INTERRUPTS();
    error->elevel = level;
    ThrowErrorData(error);
    FreeErrorData(error);
}

bool
run_catching_errors(void (*task)(void), int level)
{
    MemoryContext context = CurrentMemoryContext;
    ResourceOwner outer_owner = CurrentResourceOwner;
    ResourceOwner owner = ResourceOwnerCreate(outer_owner, "walrec task");
    uint32 interrupt_holds = InterruptHoldoffCount;
    uint32 cancel_holds = QueryCancelHoldoffCount;
    volatile bool succeeded = true;

    CurrentResourceOwner = owner;
    PG_TRY();
    {
        task();
    }
    PG_CATCH();
    {
        /* An error zeroes both counts, though an abort in progress still relies on them. */
        InterruptHoldoffCount = interrupt_holds;
        QueryCancelHoldoffCount = cancel_holds;
        MemoryContextSwitchTo(context);
        report_and_clean_up(level);
        succeeded = false;
    }
    PG_END_TRY();

    CurrentResourceOwner = outer_owner;
    ResourceOwnerRelease(owner, RESOURCE_RELEASE_BEFORE_LOCKS, false, false);
    ResourceOwnerRelease(owner, RESOURCE_RELEASE_LOCKS, false, false);
    ResourceOwnerRelease(owner, RESOURCE_RELEASE_AFTER_LOCKS, false, false);
    ResourceOwnerDelete(owner);
    return succeeded;
}
