/* How any layer tells the worker that there is work, without knowing the worker. */
#ifndef WALREC_WAKEUP_H
#define WALREC_WAKEUP_H

#include "shared.h"

#include "storage/latch.h"

extern const SharedArea wakeup_area;

/* Set in the postmaster if max_worker_processes left no slot for the worker. */
extern bool wakeup_has_no_worker;

/* For the worker: its latch (NULL when it exits), and whether it is about to sleep for long. */
extern void wakeup_listen(Latch *latch);
extern void wakeup_set_dozing(bool dozing);

extern void wakeup_now(void);

/* For work that the worker's next round will find anyway; nearly free while it is awake. */
extern void wakeup_if_dozing(void);

#endif
