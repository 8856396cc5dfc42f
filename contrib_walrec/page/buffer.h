/* Table pages in buffers. A page is checked once after it enters one; a bad page is an error. */
#ifndef WALREC_PAGE_BUFFER_H
#define WALREC_PAGE_BUFFER_H

#include "page/layout.h"
#include "shared.h"

#include "storage/bufmgr.h"
#include "storage/smgr.h"
#include "utils/rel.h"

/* A pinned table page. A zeroed one holds nothing. */
typedef struct TablePage
{
    Buffer buffer;
    char *data;
    RelFileLocator file;
    BlockNumber block;
    Durability durability;
} TablePage;

extern const SharedArea buffer_area;

static inline Durability
relation_durability(Relation relation)
{
    switch (relation->rd_rel->relpersistence)
    {
        case RELPERSISTENCE_PERMANENT:
            return DURABILITY_PERMANENT;
        case RELPERSISTENCE_UNLOGGED:
            return DURABILITY_UNLOGGED;
        default:
            return DURABILITY_TEMPORARY;
    }
}

/* Nonzero, and in practice different for every page. */
static inline uint64
page_key(RelFileLocator file, BlockNumber block)
{
    uint64 place = ((uint64) file.spcOid << 32 | file.dbOid) * UINT64CONST(0x9E3779B97F4A7C15);

    return (((uint64) file.relNumber << 32 | block) ^ place) | UINT64CONST(1) << 63;
}

/* Lets go of the page that it held before, unless that is the one wanted. block may be P_NEW. */
extern void page_pin(TablePage *page, Relation relation, BlockNumber block,
                     BufferAccessStrategy strategy);

/* Lets go of the page that it held before, and takes the stream's next. False after the last. */
extern bool page_pin_next(TablePage *page, Relation relation, ReadStream *stream,
                          void **per_buffer_data);

/* Pins the page that a record changed, without the catalogs. False if that page is missing. */
extern bool page_pin_for_record(TablePage *page, const LogRecord *record);

/* Pins a page if it is in shared buffers; else InvalidBuffer. */
extern Buffer page_pin_if_cached(RelFileLocator file, BlockNumber block);

/* Where a page was in shared buffers just now, or NULL. Unpinned, so only good for prefetching. */
extern const char *page_likely_address(RelFileLocator file, BlockNumber block);

/* For salvage: from now on, locking a page points its data at what view() makes of it. */
extern void page_set_viewer(char *(*view)(const TablePage *page));

extern void page_lock(const TablePage *page, int mode);
extern bool page_try_lock(const TablePage *page);
extern void page_unpin(TablePage *page);

static inline void
page_unlock(const TablePage *page)
{
    LockBuffer(page->buffer, BUFFER_LOCK_UNLOCK);
}

static inline void
page_release(TablePage *page)
{
    page_unlock(page);
    page_unpin(page);
}

/* Fails unless the locked page can be read, whatever is remembered of it. */
extern void page_check(const TablePage *page);

/* NULL, or why the page cannot be read. */
extern const char *page_fault(const char *data, BlockNumber block);

/* For redo, which reads pages by itself: whether the buffer is known to hold a whole page. */
extern bool page_is_checked(const TablePage *page);
extern void page_set_checked(const TablePage *page, bool checked);

/* A whole page that redo has changed: good for more redo, but a reader checks the result. */
extern bool page_is_redone(const TablePage *page);
extern void page_set_redone(const TablePage *page);

/* An error context callback for reads: the server's own check does not say what to do. */
extern void page_advise_on_damage(void *unused);

#endif
