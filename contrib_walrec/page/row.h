/* Row bodies: their conversion to and from heap tuples, and their before images. */
#ifndef WALREC_PAGE_ROW_H
#define WALREC_PAGE_ROW_H

#include "page/diff.h"
#include "page/layout.h"

/* A body's first 16 bits: heap's HEAP_HASNULL, _HASVARWIDTH and _HASEXTERNAL above the count. */
#define BODY_FLAG_SHIFT 11
#define BODY_HEAP_FLAGS (HEAP_HASNULL | HEAP_HASVARWIDTH | HEAP_HASEXTERNAL)

/* The most that a heap tuple is longer than the body it is made from. */
#define BODY_TO_TUPLE_GROWTH ((int) SizeofHeapTupleHeader + MAXIMUM_ALIGNOF)

typedef struct RowBuffer
{
    char bytes[BLCKSZ];
} RowBuffer;

typedef union TupleBuffer
{
    HeapTupleHeaderData header;
    double alignment;
    char bytes[BLCKSZ + BODY_TO_TUPLE_GROWTH];
} TupleBuffer;

/* A whole body, with the worst case of run headers. */
typedef struct ImageBuffer
{
    char bytes[BLCKSZ + 64];
} ImageBuffer;

extern int row_size_for_tuple(const HeapTupleData *tuple);
extern void row_from_tuple(char *row, RowVersion header, const HeapTupleData *tuple);

/*
 * How much more room heap takes for the same row, less a byte towards our longer page header.
 * Rows can be given that as slack, and their table is still no larger than heap's.
 */
static inline int
heap_margin(int tuple_length, int row_size)
{
    return (int) MAXALIGN(tuple_length) - row_size - 1;
}

extern int row_heap_margin(const char *row);

/* False if the body's own header does not fit in it. */
extern bool body_is_sound(Bytes body);

/* For a short row the call of memcpy costs more than the copy. */
static inline void
copy_columns(char *to, const char *from, int size)
{
    const int chunk = 16;

    if (size < chunk || size > 16 * chunk)
    {
        memcpy(to, from, size);
        return;
    }
    for (int done = 0; done < size - chunk; done += chunk)
        memcpy(to + done, from + done, chunk);
    memcpy(to + size - chunk, from + size - chunk, chunk);
}

/* Fills in a heap tuple that has only its xmin as a past; returns its length. */
static inline uint32
body_to_tuple(Bytes body, TransactionId xmin, HeapTupleHeader tuple)
{
    uint16 info;
    int bitmap_size;
    int data_offset;
    int data_size;

    memcpy(&info, body.data, sizeof(info));
    memset(tuple, 0, MAXALIGN(SizeofHeapTupleHeader));
    tuple->t_choice.t_heap.t_xmin = xmin;
    tuple->t_infomask2 = info & HEAP_NATTS_MASK;
    tuple->t_infomask = info >> BODY_FLAG_SHIFT;

    bitmap_size = tuple->t_infomask & HEAP_HASNULL ? BITMAPLEN(tuple->t_infomask2) : 0;
    data_offset = MAXALIGN(SizeofHeapTupleHeader + bitmap_size);
    data_size = body.size - (int) sizeof(info) - bitmap_size;
    tuple->t_hoff = data_offset;
    if (bitmap_size > 0)
    {
        memset(tuple->t_bits, 0, data_offset - SizeofHeapTupleHeader);
        memcpy(tuple->t_bits, body.data + sizeof(info), bitmap_size);
    }
    copy_columns((char *) tuple + data_offset, body.data + sizeof(info) + bitmap_size, data_size);
    return data_offset + data_size;
}

/*
 * A before image holds only what an update changed. It is a list of runs: how many bytes of the
 * new body to keep, how many to drop, and the old bytes that take their place. The rest is kept.
 */
extern Bytes before_image_make(Bytes old_body, const Diff *diff, ImageBuffer *out);

/* Returns the old body, or one of size zero if the image does not fit this body. */
extern Bytes before_image_apply(Bytes image, Bytes new_body, RowBuffer *out);

#endif
