/* Where history joins the server and the access method. */
#ifndef WALREC_HISTORY_HOOKS_H
#define WALREC_HISTORY_HOOKS_H

#include "compat.h"

#include "utils/relcache.h"

/* Call both from _PG_init. */
extern void as_of_install_scan(void);
extern void definitions_install_hook(void);

/* Before a commit, for a table that has another file than it had, however it got that. */
extern void definitions_note_exchanged_file(Relation table);

#endif
