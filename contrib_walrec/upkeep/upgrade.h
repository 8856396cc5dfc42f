/* pg_upgrade. It moves the table files, and we bring the log that their LSNs point into. */
#ifndef WALREC_UPKEEP_UPGRADE_H
#define WALREC_UPKEEP_UPGRADE_H

#include "compat.h"

#include "access/tableam.h"

/* Call at every start of the server, before anything looks at the log's directory. */
extern void upgrade_at_start(void);

/* Makes the restore of a walrec table fail unless the log has come. Call after all others. */
extern void upgrade_wrap_callbacks(TableAmRoutine *routine);

#endif
