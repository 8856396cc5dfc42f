#include "page/checksum.h"

#define WORD_SIZE ((int) sizeof(uint32))
#define PAGE_WORDS (BLCKSZ / WORD_SIZE)

static uint64 weights[PAGE_WORDS];

/* Part of the page format: the n-th output of SplitMix64 from seed zero, made odd. */
static uint64
weight(uint64 n)
{
    uint64 mixed = (n + 1) * UINT64CONST(0x9E3779B97F4A7C15);

    mixed = (mixed ^ (mixed >> 30)) * UINT64CONST(0xBF58476D1CE4E5B9);
    mixed = (mixed ^ (mixed >> 27)) * UINT64CONST(0x94D049BB133111EB);
    return (mixed ^ (mixed >> 31)) | 1;
}

void
checksum_init(void)
{
    for (int i = 0; i < PAGE_WORDS; i++)
        weights[i] = weight(i);
}

static inline uint64
byte_term(int offset, char byte)
{
    int lane = offset % WORD_SIZE;

#ifdef WORDS_BIGENDIAN
    lane = WORD_SIZE - 1 - lane;
#endif
    return ((uint64) (uint8) byte << (8 * lane)) * weights[offset / WORD_SIZE];
}

uint64
checksum_bytes(int offset, const char *bytes, int size)
{
    const char *end = bytes + size;
    uint64 sum = 0;

    for (; bytes < end && offset % WORD_SIZE != 0; bytes++, offset++)
        sum += byte_term(offset, *bytes);
    for (const uint64 *next = &weights[offset / WORD_SIZE]; end - bytes >= WORD_SIZE; next++)
    {
        uint32 word;

        memcpy(&word, bytes, WORD_SIZE);
        sum += word * *next;
        bytes += WORD_SIZE;
        offset += WORD_SIZE;
    }
    for (; bytes < end; bytes++, offset++)
        sum += byte_term(offset, *bytes);
    return sum;
}

uint64
checksum_block_term(BlockNumber block)
{
    return weight((uint64) PAGE_WORDS + block);
}

uint64
checksum_compute(const char *page, BlockNumber block)
{
    return checksum_block_term(block) +
           checksum_bytes(PAGE_FLAGS_OFFSET, page + PAGE_FLAGS_OFFSET,
                          PAGE_CHECKSUM_OFFSET - PAGE_FLAGS_OFFSET) +
           checksum_bytes(PAGE_HEADER_SIZE, page + PAGE_HEADER_SIZE, BLCKSZ - PAGE_HEADER_SIZE);
}

bool
page_is_whole(const char *page, BlockNumber block)
{
    const char *content = page + PAGE_FLAGS_OFFSET;

    if (page_is_new(page))
        return content[0] == 0 && memcmp(content, content + 1, BLCKSZ - PAGE_FLAGS_OFFSET - 1) == 0;
    return page_checksum(page) == checksum_compute(page, block);
}
