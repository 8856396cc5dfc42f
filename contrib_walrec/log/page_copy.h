/*
 * A full log page never changes, so a process keeps copies of those that it reads often: the
 * passes of restart, a rollback and a scan under an old snapshot all read neighbouring records.
 */
#ifndef WALREC_LOG_PAGE_COPY_H
#define WALREC_LOG_PAGE_COPY_H

#include "log/segment.h"

/* The page's record bytes, valid until the next page_copy_note_read(); or NULL. */
extern const char *page_copy_find(uint64 number);

/* Call with the page locked, at each read of it from its buffer. */
extern void page_copy_note_read(uint64 number, Page page);

#endif
