/*
 * The page checksum: the sum, modulo 2^62, of each 32-bit word times a fixed odd weight, plus a
 * term for the block number. It leaves out pd_lsn, pd_checksum and itself.
 *
 * It is linear in every byte, so a change moves it by an amount that the changed bytes alone give.
 */
#ifndef WALREC_PAGE_CHECKSUM_H
#define WALREC_PAGE_CHECKSUM_H

#include "page/layout.h"

extern void checksum_init(void);

/* What these bytes add to the checksum when they lie at this offset. */
extern uint64 checksum_bytes(int offset, const char *bytes, int size);
extern uint64 checksum_stamp(int offset, Lsn lsn);
extern uint64 checksum_row_header(int offset, RowVersion header);
extern uint64 checksum_slot_weight(int slot); /* of each unit of the slot's offset */
extern uint64 checksum_block_term(BlockNumber block);
extern uint64 checksum_compute(const char *page, BlockNumber block);

/* True of exactly the versions that a logged change left, and of an all-zero page. */
extern bool page_is_whole(const char *page, BlockNumber block);

/* Sums are kept in 64 bits; storing one drops the top two. */
static inline uint64
checksum_as_stored(uint64 sum)
{
    return open_zero_bit(open_zero_bit(sum, 15), 47);
}

static inline uint64
page_checksum(const char *page)
{
    uint64 stored;

    memcpy(&stored, page + PAGE_CHECKSUM_OFFSET, sizeof(stored));
    return close_zero_bit(close_zero_bit(stored, 47), 15);
}

#endif
