/* What two versions of a row's body have in common, wherever the update has shifted it to. */
#ifndef WALREC_PAGE_DIFF_H
#define WALREC_PAGE_DIFF_H

#include "log/bytes.h"

/* Past this many, what is left between the last but one and the last counts as changed. */
#define DIFF_MAX_MATCHES 128

/* Between the first match and the last, none is shorter. */
#define DIFF_MIN_MATCH 8

typedef struct Match
{
    uint16 old_start;
    uint16 new_start;
    uint16 size;
} Match;

/*
 * The matches ascend in both bodies and do not overlap. The first starts both bodies and the last
 * ends them; those two may be empty.
 */
typedef struct Diff
{
    int count;
    Match matches[DIFF_MAX_MATCHES];
} Diff;

/* Takes time linear in the bodies. It need not find the smallest difference. */
extern void diff_bodies(Bytes old, Bytes new, Diff *diff);

#endif
