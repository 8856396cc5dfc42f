#include "txn/shortcut.h"

#include "utils/memutils.h"

/* With rows of the largest size, their bodies take 8 MB. */
#define PLACE_BITS 10
#define PLACES (1 << PLACE_BITS)

/* The starts are kept apart, so that the many walks that find nothing touch little memory. */
static Lsn starts[PLACES];
static Shortcut shortcuts[PLACES];

static inline int
place_of(Lsn from)
{
    return (int) (from * UINT64CONST(0x9E3779B97F4A7C15) >> (64 - PLACE_BITS));
}

const Shortcut *
shortcut_find(Lsn from)
{
    return starts[place_of(from)] == from && from != NO_LSN ? &shortcuts[place_of(from)] : NULL;
}

static void
forget(int place)
{
    if (starts[place] != NO_LSN)
        pfree(unconstify(char *, shortcuts[place].body.data));
    starts[place] = NO_LSN;
}

void
shortcut_remember(const Shortcut *shortcut, Lsn extends)
{
    int place = place_of(shortcut->from);
    char *body = MemoryContextAlloc(TopMemoryContext, shortcut->body.size);

    if (shortcut_find(extends))
        forget(place_of(extends));
    forget(place);
    starts[place] = shortcut->from;
    shortcuts[place] = *shortcut;
    shortcuts[place].body.data = memcpy(body, shortcut->body.data, shortcut->body.size);
}

void
shortcut_take(const Shortcut *shortcut, VersionWalk *walk)
{
    walk->version = shortcut->to;
    if (walk->body.size > 0)
        version_walk_set_body(walk, shortcut->body);
}
