/*
 * A table page, its slots and its rows.
 *
 *      0  the server's header up to pd_pagesize_version; pd_lower and pd_upper bound the gap
 *     20  format version (1 byte), then pageLSN (7 bytes)
 *     28  checksum (8 bytes)
 *     36  slots, 4 bytes each; then the gap, always all zero; then rows, unaligned
 *
 * Nobody keeps a pointer into a page after unlocking it: rows change and move in place.
 */
#ifndef WALREC_PAGE_LAYOUT_H
#define WALREC_PAGE_LAYOUT_H

#include "log/record.h"

#include "access/htup_details.h"
#include "port/pg_bswap.h"
#include "storage/bufpage.h"

/* What a new page gets. Version 1 has the same layout. */
#define PAGE_FORMAT_VERSION 2

#define PAGE_FLAGS_OFFSET ((int) offsetof(PageHeaderData, pd_flags))
#define PAGE_LOWER_OFFSET ((int) offsetof(PageHeaderData, pd_lower))
#define PAGE_UPPER_OFFSET ((int) offsetof(PageHeaderData, pd_upper))
#define PAGE_VERSION_OFFSET 20
#define PAGE_LSN_OFFSET 21
#define PAGE_CHECKSUM_OFFSET 28
#define PAGE_HEADER_SIZE 36

/* TID bitmaps have room for no more. */
#define PAGE_MAX_SLOTS ((int) MaxHeapTuplesPerPage)

/* An LSN as pages and rows store it: least significant byte first. */
#define STAMP_SIZE 7

/* A slot without a row has offset zero, and its capacity tells unused from dead. */
typedef struct Slot
{
    uint16 offset;
    uint16 capacity; /* never shrinks while an undo may need the room */
} Slot;

#define SLOT_UNUSED ((Slot){0, 0})
#define SLOT_DEAD ((Slot){0, 1})   /* index entries may still point here */
#define SLOT_UNDONE ((Slot){0, 2}) /* dead too, and no crash can bring its row back */

/*
 * A row:  0 xid (4),  4 flags (1),  5 LSN (7),  12 size (2),  14 body.
 * A body: column count and BODY_* bits (2), null bitmap if any, columns as heap lays them out.
 */
#define ROW_FLAGS_OFFSET 4
#define ROW_LSN_OFFSET 5
#define ROW_SIZE_OFFSET 12
#define ROW_BODY_OFFSET 14
#define ROW_HEADER_SIZE 16
#define ROW_MAX_SIZE (BLCKSZ - PAGE_HEADER_SIZE - (int) sizeof(Slot))

/* The most that a row is given beyond its size when it is placed. */
#define ROW_MAX_SLACK 31

#define ROW_FIRST 0x01       /* made by an insert: there is no older version */
#define ROW_DELETED 0x02     /* a tombstone; the body is that of the version before */
#define ROW_KEY_CHANGE 0x04  /* this version conflicts with KEY SHARE */
#define ROW_SPECULATIVE 0x08 /* an insert that ON CONFLICT has yet to confirm */
#define ROW_LOCKERS 0x10     /* the record at the LSN lists lockers */
#define ROW_INDIRECT 0x20    /* that record is a LOCK or CLR, which names the version's own */
#define ROW_ANCIENT 0x40     /* with ROW_INDIRECT: visible to all, and its xid too old to judge */
#define ROW_MARKED 0x80      /* of the row, not a version: indexes may have stale entries for it */
#define ROW_ALL_FLAGS 0xFF

static inline Lsn
stamp_read(const char *stamp)
{
    uint32 low;
    uint32 high; /* they share the fourth byte */

    memcpy(&low, stamp, sizeof(low));
    memcpy(&high, stamp + STAMP_SIZE - sizeof(high), sizeof(high));
#ifdef WORDS_BIGENDIAN
    low = pg_bswap32(low);
    high = pg_bswap32(high);
#endif
    return low | (Lsn) high << 24;
}

static inline void
stamp_write(char *stamp, Lsn lsn)
{
#ifdef WORDS_BIGENDIAN
    lsn = pg_bswap64(lsn);
#endif
    memcpy(stamp, &lsn, STAMP_SIZE);
}

/*
 * pg_check_visible() takes any table's words from byte 24 on for heap's line pointers, and would
 * set hint bits through them. It passes over a word whose bit 15 is zero, so the pageLSN and the
 * checksum are stored with such a bit opened in them. A slot's offset never reaches it.
 */
#define PAGE_LSN_ZERO_BIT 39

static inline uint64
open_zero_bit(uint64 value, int bit)
{
    return value + (value >> bit << bit);
}

static inline uint64
close_zero_bit(uint64 value, int bit)
{
    return value - (value >> (bit + 1) << bit);
}

static inline Lsn
page_lsn(const char *page)
{
    return close_zero_bit(stamp_read(page + PAGE_LSN_OFFSET), PAGE_LSN_ZERO_BIT);
}

static inline int
page_lower(const char *page)
{
    return ((const PageHeaderData *) page)->pd_lower;
}

static inline int
page_upper(const char *page)
{
    return ((const PageHeaderData *) page)->pd_upper;
}

static inline bool
page_is_new(const char *page)
{
    return page_upper(page) == 0;
}

static inline bool
page_is_all_visible(const char *page)
{
    return (((const PageHeaderData *) page)->pd_flags & PD_ALL_VISIBLE) != 0;
}

/* Slots count from one, as a TID's offset does. */
static inline int
page_slot_count(const char *page)
{
    return page_is_new(page) ? 0 : (page_lower(page) - PAGE_HEADER_SIZE) / (int) sizeof(Slot);
}

static inline int
slot_offset(int number)
{
    return PAGE_HEADER_SIZE + (number - 1) * (int) sizeof(Slot);
}

static inline Slot
page_slot(const char *page, int number)
{
    return *(const Slot *) (page + slot_offset(number));
}

static inline bool
slot_is_unused(Slot slot)
{
    return slot.offset == 0 && slot.capacity == 0;
}

static inline bool
slot_is_dead(Slot slot)
{
    return slot.offset == 0 && slot.capacity != 0;
}

static inline bool
page_slot_is_undone(const char *page, int number)
{
    return number >= 1 && number <= page_slot_count(page) &&
           memcmp(page + slot_offset(number), &SLOT_UNDONE, sizeof(Slot)) == 0;
}

/* NULL if the page has no such slot or the slot no row. */
static inline const char *
page_row(const char *page, int number)
{
    if (number < 1 || number > page_slot_count(page) || page_slot(page, number).offset == 0)
        return NULL;
    return page + page_slot(page, number).offset;
}

static inline RowVersion
row_header(const char *row)
{
    RowVersion header = {stamp_read(row + ROW_LSN_OFFSET), 0, (uint8) row[ROW_FLAGS_OFFSET]};

    memcpy(&header.xid, row, sizeof(header.xid));
    return header;
}

/* The row may be NULL. */
static inline bool
row_is_marked(const char *row)
{
    return row && (row[ROW_FLAGS_OFFSET] & ROW_MARKED);
}

/* Among these slots, or with NULL among all. */
static inline int
page_marked_rows(const char *page, const OffsetNumber *slots, int slot_count)
{
    int marked = 0;

    for (int i = 0; i < (slots ? slot_count : page_slot_count(page)); i++)
        marked += row_is_marked(page_row(page, slots ? slots[i] : i + 1));
    return marked;
}

static inline void
row_set_header(char *row, RowVersion header)
{
    memcpy(row, &header.xid, sizeof(header.xid));
    row[ROW_FLAGS_OFFSET] = (char) header.flags;
    stamp_write(row + ROW_LSN_OFFSET, header.lsn);
}

static inline int
row_size(const char *row)
{
    uint16 size;

    memcpy(&size, row + ROW_SIZE_OFFSET, sizeof(size));
    return size;
}

static inline Bytes
row_body(const char *row)
{
    return (Bytes){row + ROW_BODY_OFFSET, row_size(row) - ROW_BODY_OFFSET};
}

#endif
