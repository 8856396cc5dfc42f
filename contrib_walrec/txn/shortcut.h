/*
 * Shortcuts over long chains of versions, which a backend remembers from its own walks.
 *
 * A row's writers commit in the order of their versions, and one transaction's commands only
 * rise. So a snapshot that misses a version misses all the newer ones too, unless some are its own
 * and some are not. A shortcut never spans both kinds. Records do not change, and undo takes
 * versions off the new end, so a shortcut is true whenever a walk comes to its start.
 */
#ifndef WALREC_TXN_SHORTCUT_H
#define WALREC_TXN_SHORTCUT_H

#include "txn/version.h"

/* Fewer steps than this are not worth remembering. A shortcut always spans more than one. */
#define SHORTCUT_MIN_STEPS 8

typedef struct Shortcut
{
    Lsn from;
    RowVersion to;
    Bytes body;                  /* of the version that it leads to */
    bool key_changes;            /* one of its versions conflicts with KEY SHARE */
    LocalTransactionId noted_by; /* the SERIALIZABLE transaction that knows of all their writers */
} Shortcut;

/* The shortcut from the version at this LSN, or NULL. Valid until the next one is remembered. */
extern const Shortcut *shortcut_find(Lsn from);

/* Copies it, in place of the shorter one that it extends, if any. */
extern void shortcut_remember(const Shortcut *shortcut, Lsn extends);

/* Moves the walk to the shortcut's end. Its successor and record are stale until its next step. */
extern void shortcut_take(const Shortcut *shortcut, VersionWalk *walk);

#endif
