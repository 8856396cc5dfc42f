#include "page/row.h"

static inline int
tuple_bitmap_size(const HeapTupleData *tuple)
{
    return HeapTupleHasNulls(tuple) ? BITMAPLEN(HeapTupleHeaderGetNatts(tuple->t_data)) : 0;
}

int
row_size_for_tuple(const HeapTupleData *tuple)
{
    return ROW_HEADER_SIZE + tuple_bitmap_size(tuple) + (int) tuple->t_len - tuple->t_data->t_hoff;
}

int
row_heap_margin(const char *row)
{
    Bytes body = row_body(row);
    uint16 info;
    int bitmap_size;

    memcpy(&info, body.data, sizeof(info));
    bitmap_size = info >> BODY_FLAG_SHIFT & HEAP_HASNULL ? BITMAPLEN(info & HEAP_NATTS_MASK) : 0;
    return heap_margin(MAXALIGN(SizeofHeapTupleHeader + bitmap_size) + body.size -
                           (int) sizeof(info) - bitmap_size,
                       row_size(row));
}

void
row_from_tuple(char *row, RowVersion header, const HeapTupleData *tuple)
{
    const HeapTupleHeaderData *from = tuple->t_data;
    uint16 size = row_size_for_tuple(tuple);
    uint16 info = HeapTupleHeaderGetNatts(from) | (from->t_infomask & BODY_HEAP_FLAGS)
                                                      << BODY_FLAG_SHIFT;
    char *out = row + ROW_SIZE_OFFSET;

    row_set_header(row, header);
    out = put_bytes(out, &size, sizeof(size));
    out = put_bytes(out, &info, sizeof(info));
    if (HeapTupleHasNulls(tuple))
        out = put_bytes(out, from->t_bits, tuple_bitmap_size(tuple));
    put_bytes(out, (const char *) from + from->t_hoff, tuple->t_len - from->t_hoff);
}

bool
body_is_sound(Bytes body)
{
    ByteReader in = byte_reader(body);
    uint16 info;

    take_fixed(&in, &info, sizeof(info));
    if (info >> BODY_FLAG_SHIFT & HEAP_HASNULL)
        take_bytes(&in, BITMAPLEN(info & HEAP_NATTS_MASK));
    return !in.failed && (info & HEAP_NATTS_MASK) <= MaxTupleAttributeNumber &&
           (info >> BODY_FLAG_SHIFT & ~BODY_HEAP_FLAGS) == 0;
}

static char *
put_run(char *out, int keep, int drop, const char *old, int old_size)
{
    return put_bytes(put_varint(put_varint(put_varint(out, keep), drop), old_size), old, old_size);
}

Bytes
before_image_make(Bytes old_body, const Diff *diff, ImageBuffer *out)
{
    char *next = out->bytes;

    for (const Match *kept = diff->matches; kept + 1 < diff->matches + diff->count; kept++)
    {
        int old_start = kept->old_start + kept->size;
        int old_size = kept[1].old_start - old_start;
        int dropped = kept[1].new_start - (kept->new_start + kept->size);

        /* Only the last stretch can be empty in both bodies. What follows the last run stays. */
        if (old_size > 0 || dropped > 0)
            next = put_run(next, kept->size, dropped, old_body.data + old_start, old_size);
    }
    return (Bytes){out->bytes, (int) (next - out->bytes)};
}

static bool
add_to_body(Bytes *body, RowBuffer *out, Bytes part)
{
    if (part.size > ROW_MAX_SIZE - ROW_BODY_OFFSET - body->size)
        return false;
    memcpy(out->bytes + body->size, part.data, part.size);
    body->size += part.size;
    return true;
}

Bytes
before_image_apply(Bytes image, Bytes new_body, RowBuffer *out)
{
    ByteReader runs = byte_reader(image);
    ByteReader new = byte_reader(new_body);
    Bytes old = {out->bytes, 0};
    bool fits = true;

    while (fits && bytes_remain(&runs))
    {
        fits = add_to_body(&old, out, take_bytes(&new, take_varint(&runs)));
        take_bytes(&new, take_varint(&runs));
        fits = fits && add_to_body(&old, out, take_bytes(&runs, take_varint(&runs)));
    }
    fits = fits && add_to_body(&old, out, take_bytes(&new, new.end - new.next));
    if (!fits || runs.failed || new.failed || !body_is_sound(old))
        old.size = 0;
    return old;
}
