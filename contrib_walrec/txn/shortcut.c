#include "txn/shortcut.h"

#include "utils/memutils.h"

/* With rows of the largest size, their bodies take 8 MB. */
#define PLACE_BITS 10

static Shortcut shortcuts[1 << PLACE_BITS];

static inline Shortcut *
place_of(Lsn from)
{
    return &shortcuts[from * UINT64CONST(0x9E3779B97F4A7C15) >> (64 - PLACE_BITS)];
}

const Shortcut *
shortcut_find(Lsn from)
{
    const Shortcut *shortcut = place_of(from);

    return shortcut->from == from && from != NO_LSN ? shortcut : NULL;
}

static void
forget(Shortcut *shortcut)
{
    if (shortcut->from != NO_LSN)
        pfree(unconstify(char *, shortcut->body.data));
    shortcut->from = NO_LSN;
}

void
shortcut_remember(const Shortcut *shortcut, Lsn extends)
{
    Shortcut *place = place_of(shortcut->from);
    char *body = MemoryContextAlloc(TopMemoryContext, shortcut->body.size);

    if (shortcut_find(extends))
        forget(place_of(extends));
    forget(place);
    *place = *shortcut;
    place->body.data = memcpy(body, shortcut->body.data, shortcut->body.size);
}

void
shortcut_take(const Shortcut *shortcut, VersionWalk *walk)
{
    walk->version = shortcut->to;
    if (walk->body.size > 0)
        version_walk_set_body(walk, shortcut->body);
}
