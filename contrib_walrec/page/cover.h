/*
 * Cover for records that read their page.
 *
 * Redo cannot apply such a record to a torn page. So one is only logged while the page is covered:
 * the log has all of it, as an IMAGE or a FORMAT, since both its recLSN and the server's redo
 * pointer. Every redo that needs the record starts at or before those, and has a whole page by
 * the time it gets there.
 *
 * The caller holds the page's exclusive lock throughout.
 */
#ifndef WALREC_PAGE_COVER_H
#define WALREC_PAGE_COVER_H

#include "page/buffer.h"

extern const SharedArea cover_area;

/* Stays true for as long as the page is locked and the server's checkpoint is delayed. */
extern bool cover_holds(const TablePage *page);

/* What moving bytes has cost in the log since the page's recLSN or its last image. */
extern int cover_bytes_spent(const TablePage *page);

/* Call after each change to a permanent page. The position is zero unless all of it was logged. */
extern void cover_note_change(const TablePage *page, XLogRecPtr whole_page_end, int bytes_spent);

#endif
