/*
 * The statement on whose behalf the access method is called. The callbacks are not told, and the
 * meaning of a TID depends on it: a running plan means the version that its snapshot sees, and a
 * trigger event the version that the transaction wrote.
 */
#ifndef WALREC_ROW_STATEMENT_H
#define WALREC_ROW_STATEMENT_H

#include "compat.h"

#include "executor/execdesc.h"

extern void statement_install_hooks(void);

/* The innermost statement if its plan is running; NULL between plans, as when triggers fire. */
extern QueryDesc *statement_running(void);

/* Whether events that an earlier command queued for a version may await the end of a statement. */
extern bool statement_may_have_events(CommandId command, bool inserted);

/* False if the running statement names none of xmax, cmin and cmax, which cost a log read. */
extern bool statement_reads_row_past(Relation relation);

#endif
