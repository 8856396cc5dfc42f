/* A cluster without a log has either never needed one, or lost it. */
#ifndef WALREC_RECOVERY_LOST_LOG_H
#define WALREC_RECOVERY_LOST_LOG_H

/* Fails if this database has walrec pages but the cluster has no log. Reads the catalog. */
extern void lost_log_refuse(void);

#endif
