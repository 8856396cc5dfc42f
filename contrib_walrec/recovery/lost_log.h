/* A cluster without a log has either never needed one, or lost it. */
#ifndef WALREC_RECOVERY_LOST_LOG_H
#define WALREC_RECOVERY_LOST_LOG_H

#include "shared.h"

extern const SharedArea lost_log_area;

/*
 * Fails if the cluster has no log, but a file of any database has walrec pages. It reads the start
 * of every file, until it has once found none.
 */
extern void lost_log_refuse(void);

/* The same for a log that seems empty, to which nobody can append meanwhile. */
extern void lost_log_refuse_if_pages(void);

#endif
