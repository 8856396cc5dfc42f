/* Every difference between the supported PostgreSQL versions. */
#ifndef WALREC_COMPAT_H
#define WALREC_COMPAT_H

#include "postgres.h"

#if PG_VERSION_NUM < 150000 || PG_VERSION_NUM >= 160000
#error "walrec needs PostgreSQL 15"
#endif

#if SIZEOF_VOID_P != 8 || BLCKSZ != 8192
#error "walrec needs a 64-bit server with 8 kB pages"
#endif

#include "storage/relfilenode.h"

#endif
