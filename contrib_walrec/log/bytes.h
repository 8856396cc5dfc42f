/* Cursors that write and read unaligned fields and variable-length integers. */
#ifndef WALREC_LOG_BYTES_H
#define WALREC_LOG_BYTES_H

#include "compat.h"

typedef struct Bytes
{
    const char *data;
    int size;
} Bytes;

/* Reading past the end yields zeros and sets "failed", so a decoder checks once. */
typedef struct ByteReader
{
    const char *next;
    const char *end;
    bool failed;
} ByteReader;

static inline Bytes
bytes_copy(Bytes bytes)
{
    return (Bytes){bytes.size > 0 ? memcpy(palloc(bytes.size), bytes.data, bytes.size) : NULL,
                   bytes.size};
}

static inline char *
put_bytes(char *out, const void *data, Size size)
{
    memcpy(out, data, size);
    return out + size;
}

#define VARINT_MAX_SIZE 10
#define VARINT_USUAL_SIZE 5

/* Seven bits a byte, least significant first; the high bit says that more follow. */
static inline char *
put_varint(char *out, uint64 value)
{
    for (; value >= 0x80; value >>= 7)
        *out++ = (char) (value | 0x80);
    *out++ = (char) value;
    return out;
}

static inline ByteReader
byte_reader(Bytes bytes)
{
    return (ByteReader){bytes.data, bytes.size > 0 ? bytes.data + bytes.size : bytes.data, false};
}

static inline bool
bytes_remain(const ByteReader *in)
{
    return !in->failed && in->next < in->end;
}

static inline Bytes
take_bytes(ByteReader *in, uint64 size)
{
    Bytes bytes = {in->next, 0};

    if (size > (uint64) (in->end - in->next))
        in->failed = true;
    else if (size > 0)
    {
        bytes.size = (int) size;
        in->next += size;
    }
    return bytes;
}

static inline void
take_fixed(ByteReader *in, void *value, Size size)
{
    Bytes bytes = take_bytes(in, size);

    if (bytes.size > 0)
        memcpy(value, bytes.data, size);
    else
        memset(value, 0, size);
}

static pg_attribute_always_inline uint64
take_varint(ByteReader *in)
{
    const char *next = in->next;
    uint64 value = 0;

    if (next < in->end && (uint8) *next < 0x80)
        return (uint8) *in->next++;

    /* Most have a few bytes and are followed by more, so the end need not be watched. */
    if (in->end - next >= VARINT_USUAL_SIZE)
    {
#pragma GCC unroll 5
        for (int i = 0; i < VARINT_USUAL_SIZE; i++)
        {
            value |= (uint64) (next[i] & 0x7F) << 7 * i;
            if (i > 0 && (uint8) next[i] < 0x80)
            {
                in->next = next + i + 1;
                return value;
            }
        }
    }
    for (int shift = 0; shift < 64 && next < in->end; shift += 7)
    {
        uint8 byte = (uint8) *next++;

        value |= (uint64) (byte & 0x7F) << shift;
        if (byte < 0x80)
        {
            in->next = next;
            return value;
        }
    }
    in->next = next;
    in->failed = true;
    return 0;
}

static pg_attribute_always_inline uint8
take_byte(ByteReader *in)
{
    if (likely(in->next < in->end))
        return (uint8) *in->next++;
    in->failed = true;
    return 0;
}

static pg_attribute_always_inline uint64
take_number(ByteReader *in, bool present)
{
    return present ? take_varint(in) : 0;
}

static pg_attribute_always_inline Bytes
take_span(ByteReader *in, bool present)
{
    return present ? take_bytes(in, take_varint(in)) : (Bytes){NULL, 0};
}

static inline Bytes
take_rest(ByteReader *in)
{
    return take_bytes(in, in->end - in->next);
}

/* Folds a signed difference so that a small one has a short varint, whatever its sign. */
static inline uint64
fold_sign(int64 difference)
{
    return (uint64) difference << 1 ^ (uint64) (difference >> 63);
}

static inline int64
unfold_sign(uint64 folded)
{
    return (int64) (folded >> 1 ^ -(folded & 1));
}

static inline int
bytes_common_prefix(const char *a, const char *b, int size)
{
    int equal = 0;

    while (equal + 16 <= size && memcmp(a + equal, b + equal, 16) == 0)
        equal += 16;
    while (equal + 4 <= size && memcmp(a + equal, b + equal, 4) == 0)
        equal += 4;
    while (equal < size && a[equal] == b[equal])
        equal++;
    return equal;
}

/* The same backwards, from the ends of both. */
static inline int
bytes_common_suffix(const char *a_end, const char *b_end, int size)
{
    int equal = 0;

    while (equal + 16 <= size && memcmp(a_end - equal - 16, b_end - equal - 16, 16) == 0)
        equal += 16;
    while (equal + 4 <= size && memcmp(a_end - equal - 4, b_end - equal - 4, 4) == 0)
        equal += 4;
    while (equal < size && a_end[-equal - 1] == b_end[-equal - 1])
        equal++;
    return equal;
}

/* How far the differences that start at the first byte go on, up to an equal word of 8 bytes. */
static inline int
bytes_differing_run(const char *a, const char *b, int size)
{
    int end = 1;

    while (end + 8 <= size && memcmp(a + end, b + end, 8) != 0)
        end += 8;
    if (end + 8 > size)
        end = size;
    while (end > 1 && a[end - 1] == b[end - 1])
        end--;
    return end;
}

#endif
