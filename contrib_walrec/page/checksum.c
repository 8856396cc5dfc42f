#include "page/checksum.h"

#ifdef __x86_64__
#include <immintrin.h>
#endif

#define WORD_SIZE ((int) sizeof(uint32))
#define PAGE_WORDS (BLCKSZ / WORD_SIZE)
#define MANY_WORDS 16

/* One more, which a stamp in the last two words multiplies by zero. */
static uint64 weights[PAGE_WORDS + 1];

/* The same in halves, which vector units can multiply by. */
static uint32 low_weights[PAGE_WORDS];
static uint32 high_weights[PAGE_WORDS];

static pg_attribute_always_inline uint64
sum_words(Size first, const char *bytes, Size count)
{
    uint64 low = 0;
    uint32 high = 0;

    for (Size i = 0; i < count; i++)
    {
        uint32 word;

        memcpy(&word, bytes + i * WORD_SIZE, WORD_SIZE);
        low += (uint64) word * low_weights[first + i];
        high += word * high_weights[first + i];
    }
    return low + ((uint64) high << 32);
}

#ifdef __x86_64__
#define VECTOR_WORDS 8

/* The widening multiply takes the even words, so the odd ones are shifted down to it. */
static __attribute__((target("avx2"))) uint64
sum_words_with_avx2(Size first, const char *bytes, Size count)
{
    __v4du low = {0};
    __v8su high = {0};
    Size done;

    for (done = 0; done + VECTOR_WORDS <= count; done += VECTOR_WORDS)
    {
        __m256i words = _mm256_loadu_si256((const void *) (bytes + done * WORD_SIZE));
        __m256i by = _mm256_loadu_si256((const void *) &low_weights[first + done]);

        low += (__v4du) _mm256_mul_epu32(words, by) +
               (__v4du) _mm256_mul_epu32(_mm256_srli_epi64(words, 32), _mm256_srli_epi64(by, 32));
        high += (__v8su) words *
                (__v8su) _mm256_loadu_si256((const void *) &high_weights[first + done]);
    }
    low += ((__v4du) high << 32) + ((__v4du) high >> 32 << 32);
    return low[0] + low[1] + low[2] + low[3] +
           sum_words(first + done, bytes + done * WORD_SIZE, count - done);
}
#endif

static pg_noinline uint64
sum_many_words(Size first, const char *bytes, Size count)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2"))
        return sum_words_with_avx2(first, bytes, count);
#endif
    return sum_words(first, bytes, count);
}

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
    {
        weights[i] = weight(i);
        low_weights[i] = (uint32) weights[i];
        high_weights[i] = (uint32) (weights[i] >> 32);
    }
}

static inline uint64
byte_term(Size offset, char byte)
{
    Size lane = offset % WORD_SIZE;

#ifdef WORDS_BIGENDIAN
    lane = WORD_SIZE - 1 - lane;
#endif
    return ((uint64) (uint8) byte << (8 * lane)) * weights[offset / WORD_SIZE];
}

static inline uint64
word_term(Size offset, const char *bytes)
{
    uint32 word;

    memcpy(&word, bytes, WORD_SIZE);
    return word * weights[offset / WORD_SIZE];
}

uint64
checksum_stamp(int offset, Lsn lsn)
{
#ifdef WORDS_BIGENDIAN
    char stamp[STAMP_SIZE];

    stamp_write(stamp, lsn);
    return checksum_bytes(offset, stamp, STAMP_SIZE);
#else
    const uint64 *first = &weights[(Size) offset / WORD_SIZE];
    int shift = 8 * (offset & (WORD_SIZE - 1));
    uint64 rest = lsn >> (32 - shift);

    return (uint32) (lsn << shift) * first[0] + (uint32) rest * first[1] + (rest >> 32) * first[2];
#endif
}

uint64
checksum_row_header(int offset, RowVersion header)
{
#ifdef WORDS_BIGENDIAN
    char row[ROW_SIZE_OFFSET];

    row_set_header(row, header);
    return checksum_bytes(offset, row, ROW_SIZE_OFFSET);
#else
    /* The xid and flags read as a number of five bytes, which is summed as a stamp is. */
    return checksum_stamp(offset, header.xid | (uint64) header.flags << 8 * ROW_FLAGS_OFFSET) +
           checksum_stamp(offset + ROW_LSN_OFFSET, header.lsn);
#endif
}

uint64
checksum_bytes(int offset, const char *bytes, int size)
{
    const char *end = bytes + size;
    uint64 sum = 0;

    for (; bytes < end && offset % WORD_SIZE != 0; bytes++, offset++)
        sum += byte_term(offset, *bytes);
    if (end - bytes >= MANY_WORDS * WORD_SIZE)
    {
        int words = (int) (end - bytes) / WORD_SIZE;

        sum += sum_many_words(offset / WORD_SIZE, bytes, words);
        bytes += (Size) words * WORD_SIZE;
        offset += words * WORD_SIZE;
    }
    for (; end - bytes >= WORD_SIZE; bytes += WORD_SIZE, offset += WORD_SIZE)
        sum += word_term(offset, bytes);
    for (; bytes < end; bytes++, offset++)
        sum += byte_term(offset, *bytes);
    return sum;
}

uint64
checksum_slot_weight(int slot)
{
    uint32 word;

    memcpy(&word, &(Slot){.offset = 1}, sizeof(word));
    return word * weights[slot_offset(slot) / WORD_SIZE];
}

uint64
checksum_block_term(BlockNumber block)
{
    return weight((uint64) PAGE_WORDS + block);
}

uint64
checksum_compute(const char *page, BlockNumber block)
{
    uint64 sum =
        checksum_block_term(block) +
        checksum_bytes(PAGE_FLAGS_OFFSET, page + PAGE_FLAGS_OFFSET,
                       PAGE_CHECKSUM_OFFSET - PAGE_FLAGS_OFFSET) +
        checksum_bytes(PAGE_HEADER_SIZE, page + PAGE_HEADER_SIZE, BLCKSZ - PAGE_HEADER_SIZE);

    return sum << 2 >> 2;
}

bool
page_is_whole(const char *page, BlockNumber block)
{
    const char *content = page + PAGE_FLAGS_OFFSET;
    uint64 expected;

    if (page_is_new(page))
        return content[0] == 0 && memcmp(content, content + 1, BLCKSZ - PAGE_FLAGS_OFFSET - 1) == 0;
    expected = checksum_as_stored(checksum_compute(page, block));
    return memcmp(page + PAGE_CHECKSUM_OFFSET, &expected, sizeof(expected)) == 0;
}
