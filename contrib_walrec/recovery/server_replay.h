/*
 * Hearing of the server's own WAL records that drop or copy files. The server has no hook for its
 * replay, so this stands in front of two entries of its table of resource managers, in the startup
 * process only, and passes every record on unchanged.
 */
#ifndef WALREC_RECOVERY_SERVER_REPLAY_H
#define WALREC_RECOVERY_SERVER_REPLAY_H

#include "compat.h"

#include "access/xlogdefs.h"

/*
 * Each is called after the server's replay. A directory is a file without a number. A database that
 * moves to another tablespace does not count as copied.
 */
typedef struct ServerEvents
{
    void (*dropped)(RelFileLocator file);
    void (*copied)(RelFileLocator directory, XLogRecPtr position);
    void (*replayed)(void);
} ServerEvents;

/* The events must outlive the replay. */
extern void server_replay_listen(const ServerEvents *events);

#endif
