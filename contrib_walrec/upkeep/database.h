/* Commands that no table callback hears of, such as those that copy or remove a database. */
#ifndef WALREC_UPKEEP_DATABASE_H
#define WALREC_UPKEEP_DATABASE_H

#include "compat.h"

extern void database_install_hooks(void);

#endif
