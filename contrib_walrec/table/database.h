/* Commands that copy or remove a whole database's files, which no table callback hears of. */
#ifndef WALREC_TABLE_DATABASE_H
#define WALREC_TABLE_DATABASE_H

#include "compat.h"

extern void database_install_hooks(void);

#endif
