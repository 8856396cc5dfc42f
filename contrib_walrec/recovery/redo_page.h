/* Getting a table page for redo, in whatever state a crash left it. For the startup process. */
#ifndef WALREC_RECOVERY_REDO_PAGE_H
#define WALREC_RECOVERY_REDO_PAGE_H

#include "page/buffer.h"

/* Returns the page pinned and locked, or false if a later drop or truncation took it away. */
extern bool redo_page_open(TablePage *page, const LogRecord *record);

/* False for a torn page, whose pageLSN says nothing about the rest of it. */
extern bool redo_page_is_whole(const TablePage *page);

/* Dirties the page with this pd_lsn if it was changed, and lets go of it. */
extern void redo_page_close(TablePage *page, bool changed, XLogRecPtr position);

/* Warns of each page that all of redo has not made whole. */
extern void redo_page_report_broken(void);

/* Empties a file, as a TRUNCATE in the transaction that created it did. */
extern void redo_page_empty_file(RelFileLocator file);

#endif
