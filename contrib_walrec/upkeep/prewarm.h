/* autoprewarm saves the log's buffers as blocks of a database, which it then cannot connect to. */
#ifndef WALREC_UPKEEP_PREWARM_H
#define WALREC_UPKEEP_PREWARM_H

#include "compat.h"

/* Takes them out of its saved list, if there is one. Call before its worker starts. */
extern void prewarm_forget_log(void);

#endif
