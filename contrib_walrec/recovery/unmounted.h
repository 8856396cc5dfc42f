/*
 * Tablespaces that were away when a replay began.
 *
 * The server's replay of an index or a map makes the missing directory anew, in the empty mount
 * point. Only a flag can then tell this start, and the next, that the files are not lost.
 */
#ifndef WALREC_RECOVERY_UNMOUNTED_H
#define WALREC_RECOVERY_UNMOUNTED_H

#include "compat.h"

/* Call before the server replays its first record. */
extern void unmounted_note_all(void);

/* For a tablespace in which redo has missed a file: fails if it is or was away. */
extern void unmounted_refuse(Oid tablespace);

/* Call when a replay has ended without a refusal. */
extern void unmounted_forget_all(void);

#endif
