/*
 * Which files a database's pg_class names, read without connecting to that database. It is what
 * the WAL has made of every drop, so it also knows of those that walrec never saw.
 */
#ifndef WALREC_TXN_CATALOG_FILES_H
#define WALREC_TXN_CATALOG_FILES_H

#include "compat.h"

typedef struct CatalogFiles
{
    int count;
    RelFileLocator *files;  /* sorted */
    bool has_other_methods; /* tables or materialized views that are not heap */
} CatalogFiles;

/* False during an abort. */
extern bool catalog_files_can_be_read(void);

/*
 * As committed now, and with the files that this transaction has made or is dropping. A database
 * that is gone has none. Takes heavyweight locks, so the caller holds no lightweight one. Outside
 * a transaction it runs one of its own, and fails rather than wait for a lock.
 */
extern CatalogFiles catalog_files_read(Oid database);

extern bool catalog_files_contain(const CatalogFiles *catalog, RelFileLocator file);

#endif
