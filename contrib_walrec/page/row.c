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
before_image_make(Bytes old_body, Bytes new_body, ImageBuffer *out)
{
    const char *old = old_body.data;
    const char *new = new_body.data;
    int shorter = Min(old_body.size, new_body.size);
    int start = bytes_common_prefix(old, new, shorter);
    char *next = out->bytes;

    if (old_body.size == new_body.size)
    {
        for (int end = 0; start < shorter;)
        {
            int run = bytes_differing_run(old + start, new + start, shorter - start);

            next = put_run(next, start - end, run, old + start, run);
            end = start + run;
            start = end + bytes_common_prefix(old + end, new + end, shorter - end);
        }
    }
    else
    {
        int suffix = 0;

        while (start + suffix < shorter &&
               old[old_body.size - 1 - suffix] == new[new_body.size - 1 - suffix])
            suffix++;
        next = put_run(next, start, new_body.size - start - suffix, old + start,
                       old_body.size - start - suffix);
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
