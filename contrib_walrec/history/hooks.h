/* Where history joins the server and the access method. */
#ifndef WALREC_HISTORY_HOOKS_H
#define WALREC_HISTORY_HOOKS_H

#include "compat.h"

#include "catalog/objectaccess.h"
#include "utils/relcache.h"

/* Call from _PG_init. */
extern void as_of_install_scan(void);

/* For the server's object access hook. Logs a note if history has to know of the event. */
extern void definitions_note_access(ObjectAccessType access, Oid catalog, Oid object, int column,
                                    const void *argument);

/* Before a commit, for a table that has another file than it had, however it got that. */
extern void definitions_note_exchanged_file(Relation table);

#endif
