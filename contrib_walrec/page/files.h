/* Table files as the disk shows them, without the catalogs of the databases that they are in. */
#ifndef WALREC_PAGE_FILES_H
#define WALREC_PAGE_FILES_H

#include "compat.h"

#include "nodes/pg_list.h"

/* Whether the tablespace has a link but no directory behind it, as when it is not mounted. */
extern bool files_tablespace_is_away(Oid tablespace);

/* Fails if it is away. */
extern void files_require_tablespace(Oid tablespace);

/* The names in a directory that are plain numbers, as OIDs. NIL if there is no such directory. */
extern List *files_list_numbers(const char *path);

/*
 * Every database's directory in every tablespace, as palloc'd RelFileLocators without a file
 * number. A tablespace that is out of reach is an error if strict, and otherwise left out.
 */
extern List *files_list_directories(bool strict);

/* Whether there is such a file, and one of its first pages is a walrec table's. */
extern bool file_has_table_pages(RelFileLocator file);

#endif
