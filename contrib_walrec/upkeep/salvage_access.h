/* What walrec.salvage changes about the access method: no writes, no indexes, and a warning. */
#ifndef WALREC_UPKEEP_SALVAGE_ACCESS_H
#define WALREC_UPKEEP_SALVAGE_ACCESS_H

#include "compat.h"

#include "access/tableam.h"

/* Both do nothing unless the setting is on. The first is for a routine that is otherwise ready. */
extern void salvage_set_callbacks(TableAmRoutine *routine);
extern void salvage_install_hooks(void);

#endif
