#include "wakeup.h"

typedef struct Wakeup
{
    Latch *latch;
    bool dozing;
} Wakeup;

bool wakeup_has_no_worker;
static volatile Wakeup *wakeup;

void
wakeup_listen(Latch *latch)
{
    wakeup->latch = latch;
}

void
wakeup_set_dozing(bool dozing)
{
    wakeup->dozing = dozing;
    pg_memory_barrier();
}

void
wakeup_now(void)
{
    Latch *latch = wakeup->latch;

    if (latch)
        SetLatch(latch);
}

void
wakeup_if_dozing(void)
{
    if (wakeup->dozing)
    {
        wakeup->dozing = false;
        wakeup_now();
    }
}

static Size
area_size(void)
{
    return sizeof(Wakeup);
}

static void
area_attach(void *memory)
{
    wakeup = memory;
}

const SharedArea wakeup_area = {"walrec wakeup", area_size, area_attach};
