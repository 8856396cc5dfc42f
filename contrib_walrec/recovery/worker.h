/* The background worker. All that it does, a backend can also do when it must. */
#ifndef WALREC_RECOVERY_WORKER_H
#define WALREC_RECOVERY_WORKER_H

#include "compat.h"

extern void worker_register(void);
extern PGDLLEXPORT void walrec_worker_main(Datum unused);

#endif
