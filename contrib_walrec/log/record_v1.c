#include "log/record_v1.h"

/* The optional fields, in the order they are stored. */
enum
{
    HAS_XID = 1 << 0,
    HAS_CHAIN = 1 << 1,
    HAS_TOP_XID = 1 << 2,
    HAS_CID = 1 << 3,
    HAS_UNDO = 1 << 4,
    HAS_PAGE = 1 << 5,
    HAS_BEFORE = 1 << 6,
    HAS_MOVED_TO = 1 << 7,
    HAS_TOKEN = 1 << 8,
    HAS_CUTOFF = 1 << 9,
    HAS_LOCKERS = 1 << 10,
    HAS_BEFORE_IMAGE = 1 << 11,
    HAS_AFTER_IMAGE = 1 << 12,
    HAS_DATA = 1 << 13,
    AFTER_ALTER = 1 << 14, /* the bit alone */
    FIELD_LIMIT = 1 << 15
};

static void
take_page(ByteReader *in, LogRecord *record)
{
    uint64 kind = take_varint(in);

    if ((kind & 0xF) >= OPERATION_LIMIT || kind >> 4 >= DURABILITY_LIMIT)
    {
        in->failed = true;
        return;
    }
    record->operation = kind & 0xF;
    record->durability = kind >> 4;
    record->file.spcOid = take_varint(in);
    record->file.dbOid = take_varint(in);
    record->file.relNumber = take_varint(in);
    record->block = take_varint(in);
    record->slot = take_varint(in);
}

static void
take_fields(ByteReader *in, uint16 fields, LogRecord *record)
{
    record->xid = take_number(in, fields & HAS_XID);
    record->prev_lsn = take_number(in, fields & HAS_CHAIN);
    if (fields & HAS_CHAIN)
        record->top_xid = fields & HAS_TOP_XID ? take_varint(in) : record->xid;
    record->cid = take_number(in, fields & HAS_CID);
    record->undoes_lsn = take_number(in, fields & HAS_UNDO);
    record->undo_next_lsn = take_number(in, fields & HAS_UNDO);
    if (fields & HAS_PAGE)
        take_page(in, record);
    if (fields & HAS_BEFORE)
    {
        record->before.xid = take_varint(in);
        record->before.flags = take_varint(in);
        record->before.lsn = take_varint(in);
    }
    if (fields & HAS_MOVED_TO)
    {
        BlockNumber block = take_varint(in);

        ItemPointerSetBlockNumber(&record->moved_to, block);
        record->moved_to.ip_posid = take_varint(in);
    }
    record->speculative_token = take_number(in, fields & HAS_TOKEN);
    record->cutoff_xid = take_number(in, fields & HAS_CUTOFF);
    record->lockers = take_span(in, fields & HAS_LOCKERS);
    record->before_image = take_span(in, fields & HAS_BEFORE_IMAGE);
    record->after_image = take_span(in, fields & HAS_AFTER_IMAGE);
    record->data = take_span(in, fields & HAS_DATA);
    record->after_alter = (fields & AFTER_ALTER) != 0;
}

void
record_v1_take(ByteReader *in, LogRecord *record)
{
    uint16 fields;

    record->type = take_byte(in);
    take_fixed(in, &fields, sizeof(fields));
    take_fields(in, fields, record);
    in->failed |= fields >= FIELD_LIMIT;
}

int
record_v1_encode_bare(char *out, RecordType type, TransactionId xid, Lsn prev_lsn)
{
    uint16 fields = HAS_XID | HAS_CHAIN;
    char *next = out + RECORD_FRAME_SIZE;

    *next++ = (char) type;
    next = put_bytes(next, &fields, sizeof(fields));
    next = put_varint(put_varint(next, xid), prev_lsn);
    record_frame(out, (int) (next - out));
    return (int) (next - out);
}
