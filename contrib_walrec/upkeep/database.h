/* Commands that no table callback hears of, such as those that copy or remove a database. */
#ifndef WALREC_UPKEEP_DATABASE_H
#define WALREC_UPKEEP_DATABASE_H

#include "compat.h"

#include "catalog/objectaccess.h"

extern void database_install_hook(void);

/* For the server's object access hook, when the object is a database. */
extern void database_note_access(ObjectAccessType access);

#endif
