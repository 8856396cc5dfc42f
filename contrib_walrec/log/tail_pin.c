#include "log/tail_pin.h"

#include "access/xact.h"
#include "utils/resowner.h"

TailPin tail_pin;

/* Pins under the whole transaction, whatever portal or savepoint is current. Zero only unpins. */
static void
move_pin(uint64 page)
{
    ResourceOwner owner = CurrentResourceOwner;

    CurrentResourceOwner = TopTransactionResourceOwner;
    if (tail_pin.page != 0)
        ReleaseBuffer(tail_pin.buffer);
    tail_pin.page = 0;
    tail_pin.buffer = page != 0 ? log_page_pin_recent(page) : InvalidBuffer;
    if (BufferIsValid(tail_pin.buffer))
        tail_pin.page = page;
    CurrentResourceOwner = owner;
}

void
tail_pin_follow(Lsn lsn, Lsn prev_lsn)
{
    if (lsn_page(lsn) != tail_pin.page && lsn_page(lsn) == lsn_page(prev_lsn))
        move_pin(lsn_page(lsn));
}

static void
at_transaction_end(XactEvent event, void *unused)
{
    if (tail_pin.page != 0)
        move_pin(0);
}

void
tail_pin_install(void)
{
    RegisterXactCallback(at_transaction_end, NULL);
}
