/*
 * The dirty page table: for each buffer with a changed table page, the recLSN, the first record
 * that the page on disk lacks.
 *
 * The server writes buffers without telling us, and does not sync them. So a page that has left
 * the table is only safe once its file is synced, and the table also keeps the files to sync.
 */
#ifndef WALREC_PAGE_DIRTY_H
#define WALREC_PAGE_DIRTY_H

#include "page/buffer.h"

typedef struct DirtyPage
{
    RelFileLocator file;
    BlockNumber block;
    Lsn rec_lsn;
} DirtyPage;

extern const SharedArea dirty_area;

/* For a permanent page that is locked exclusively. NO_LSN if it is not in the table. */
extern Lsn dirty_page_rec_lsn(const TablePage *page);

/* Before a change, with the page locked: dirties it, and says if it needs dirty_page_enter(). */
extern bool dirty_page_mark(const TablePage *page);

/* Under LOCK_APPEND. */
extern void dirty_page_enter(const TablePage *page, Lsn rec_lsn);

/* A palloc'd copy of the table. It has every page that was dirty throughout the call. */
extern DirtyPage *dirty_pages_copy(int *count);

/* By file and block. */
extern void dirty_pages_sort(DirtyPage *pages, int count);

/* Writes, without syncing, each page whose recLSN is below this one. */
extern void dirty_pages_write_before(Lsn lsn);

/* Only the oldest of those, this share of them by count. The kernel starts on them at once. */
extern void dirty_pages_write_share(Lsn lsn, int parts, int of_parts);

/* Writes a pinned buffer if it is dirty, and unpins it. */
extern void dirty_buffer_write(Buffer buffer);

/* Syncs all of a table's main fork. A file that is gone was dropped. */
extern void dirty_file_sync(RelFileLocator file);

/* Makes safe every page that was changed before begin_lsn and is missing from this copy. */
extern void dirty_files_sync(Lsn begin_lsn, const DirtyPage *copy, int count);

#endif
