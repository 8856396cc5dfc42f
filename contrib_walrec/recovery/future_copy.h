/*
 * The server replays a FILE_COPY by copying the template as it is on disk, which in a backup or
 * after a standby's crash may be later than the copy. walrec has its databases copied through the
 * WAL instead, but meets such a record from release 1.0, or from a start without the library.
 */
#ifndef WALREC_RECOVERY_FUTURE_COPY_H
#define WALREC_RECOVERY_FUTURE_COPY_H

#include "compat.h"

#include "access/xlogdefs.h"

/* Marks lost the table pages of a new directory that were changed after this WAL position. */
extern void future_copy_check(RelFileLocator directory, XLogRecPtr position);

#endif
