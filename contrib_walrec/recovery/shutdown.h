/*
 * What the worker must know to leave no loser behind at a clean shutdown. The files of a stopped
 * cluster then hold only committed and prepared rows, whatever copies or opens them next.
 */
#ifndef WALREC_RECOVERY_SHUTDOWN_H
#define WALREC_RECOVERY_SHUTDOWN_H

#include "compat.h"

/* Tells a shutdown from a signal to the worker alone. */
extern bool shutdown_is_under_way(void);

/* True once no process is left that the shutdown waits for and that could yet become a loser. */
extern bool shutdown_writers_are_gone(void);

#endif
