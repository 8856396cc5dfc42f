/* Getting a table page for redo, in whatever state a crash left it. For the startup process. */
#ifndef WALREC_RECOVERY_REDO_PAGE_H
#define WALREC_RECOVERY_REDO_PAGE_H

#include "page/buffer.h"

/*
 * Returns the page pinned and locked, or false if it is missing. Unless it is known to have been
 * dropped, it is then marked lost and entered in the account of recovery/missing.h.
 */
extern bool redo_page_open(TablePage *page, const LogRecord *record);

/* If the last of these blocks is still lost, so are the empty ones. Marks and counts them. */
extern BlockNumber redo_page_confirm_lost(RelFileLocator file, BlockNumber first, BlockNumber last);

/* In a file that has just been copied, marks lost each page that is newer than this position. */
extern void redo_page_lose_newer(RelFileLocator file, XLogRecPtr position);

/* False for a torn page, whose pageLSN says nothing about the rest of it. */
extern bool redo_page_is_whole(const TablePage *page);

/* Dirties the page with this pd_lsn if it was changed, and lets go of it. */
extern void redo_page_close(TablePage *page, bool changed, XLogRecPtr position);

/* Warns of each page that all of redo has not made whole. */
extern void redo_page_report_broken(void);

/* Empties a file, as a TRUNCATE in the transaction that created it did. */
extern void redo_page_empty_file(RelFileLocator file);

#endif
