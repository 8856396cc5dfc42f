/* Recovery conflicts: replay waits for, or cancels, the queries whose rows it would take away. */
#ifndef WALREC_RECOVERY_STANDBY_H
#define WALREC_RECOVERY_STANDBY_H

#include "log/record.h"

extern void standby_before_redo(const LogRecord *record);
extern void standby_before_discard(Lsn oldest_lsn);

#endif
