/*
 * The recent versions of a rewrite, which each become a row of their own. Once all have their
 * place, those that were replaced get a tombstone that leads on to their successor, as after a
 * move, so that a locker with an old snapshot can follow.
 */
#ifndef WALREC_UPKEEP_CLUSTER_LINKS_H
#define WALREC_UPKEEP_CLUSTER_LINKS_H

#include "txn/version.h"

/* Names a version from when it is read until it is linked. */
typedef uint32 LinkId;

#define NO_LINK ((LinkId) 0)

typedef struct Links Links;

extern Links *links_create(void);

/* For the version that the walk is at. newer is the one that replaced it in place, if any. */
extern LinkId links_add(Links *links, const VersionWalk *walk, ItemPointerData tid, LinkId newer);

extern void links_place(Links *links, LinkId id, ItemPointerData new_tid);

/* Writes the tombstones, and frees the links. */
extern void links_finish(Links *links, Relation relation);

#endif
