/*
 * What redo leaves where it had changes to apply and found no page, so that readers get an error.
 *
 * A page that was zeros, or past the end of its file, becomes a lost page. A file that was missing
 * gets a flag, because someone may put it back without those changes.
 */
#ifndef WALREC_PAGE_LOST_H
#define WALREC_PAGE_LOST_H

#include "page/layout.h"
#include "shared.h"

#include "nodes/pg_list.h"

typedef struct LostFile
{
    RelFileLocator file;
    Lsn lsn; /* the first record that redo could not apply */
} LostFile;

extern const SharedArea lost_area;

extern void lost_page_write(char *page);
extern bool page_is_lost(const char *page);

/* A palloc'd list of LostFile, from the flags on disk. */
extern List *lost_files_read(void);
extern void lost_file_raise(LostFile lost);
extern void lost_file_lower(LostFile lost);

/* The palloc'd name of the flag which says that this page's file lacks changes, or NULL. */
extern char *lost_file_flag_for(RelFileLocator file, const char *page);

/*
 * Fails if the file, or with no file number any file of the database, is flagged. A flag goes by
 * name, so a copy would pass for sound.
 */
extern void lost_files_refuse_copy(RelFileLocator source);

#endif
