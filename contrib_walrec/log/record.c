#include "log/record.h"

#include "port/pg_crc32c.h"

#define CRC_OFFSET 2
#define TYPE_OFFSET RECORD_FRAME_SIZE
#define FIELDS_OFFSET 7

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

LogRecord record_empty;

typedef struct Encoder
{
    char *next;
    uint16 fields;
} Encoder;

static inline bool
begin_field(Encoder *out, int field, bool present)
{
    if (present)
        out->fields |= field;
    return present;
}

static inline void
put_number(Encoder *out, int field, uint64 value)
{
    if (begin_field(out, field, value != 0))
        out->next = put_varint(out->next, value);
}

static inline void
put_span(Encoder *out, int field, Bytes bytes)
{
    if (begin_field(out, field, bytes.size > 0))
        out->next = put_bytes(put_varint(out->next, bytes.size), bytes.data, bytes.size);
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

static pg_crc32c
content_crc(const char *encoded, int size)
{
    pg_crc32c crc;

    INIT_CRC32C(crc);
    COMP_CRC32C(crc, encoded + TYPE_OFFSET, size - TYPE_OFFSET);
    FIN_CRC32C(crc);
    return crc;
}

static inline uint32
fold_lsn(Lsn lsn)
{
    return (uint32) lsn ^ (uint32) (lsn >> 32);
}

void
record_frame(char *encoded, int size)
{
    uint16 stored_size = (uint16) size;
    pg_crc32c crc = content_crc(encoded, size);

    memcpy(encoded, &stored_size, sizeof(stored_size));
    memcpy(encoded + CRC_OFFSET, &crc, sizeof(crc));
}

int
record_encode(LogRecord *record, char *out)
{
    Encoder to = {out + RECORD_HEADER_SIZE, 0};

    Assert(record_size_bound(record) <= RECORD_MAX_SIZE);
    put_number(&to, HAS_XID, record->xid);
    if (begin_field(&to, HAS_CHAIN, record->top_xid != 0))
        to.next = put_varint(to.next, record->prev_lsn);
    put_number(&to, HAS_TOP_XID, record->top_xid == record->xid ? 0 : record->top_xid);
    put_number(&to, HAS_CID, record->cid);
    if (begin_field(&to, HAS_UNDO, record->undoes_lsn != NO_LSN))
        to.next = put_varint(put_varint(to.next, record->undoes_lsn), record->undo_next_lsn);
    if (begin_field(&to, HAS_PAGE, record_has_page(record)))
    {
        to.next = put_varint(to.next, record->operation | record->durability << 4);
        to.next = put_varint(to.next, record->file.spcOid);
        to.next = put_varint(to.next, record->file.dbOid);
        to.next = put_varint(to.next, record->file.relNumber);
        to.next = put_varint(put_varint(to.next, record->block), record->slot);
    }
    if (begin_field(&to, HAS_BEFORE, record->before.xid != 0))
    {
        to.next = put_varint(put_varint(to.next, record->before.xid), record->before.flags);
        to.next = put_varint(to.next, record->before.lsn);
    }
    if (begin_field(&to, HAS_MOVED_TO, record->moved_to.ip_posid != 0))
        to.next = put_varint(put_varint(to.next, ItemPointerGetBlockNumber(&record->moved_to)),
                             record->moved_to.ip_posid);
    put_number(&to, HAS_TOKEN, record->speculative_token);
    put_number(&to, HAS_CUTOFF, record->cutoff_xid);
    put_span(&to, HAS_LOCKERS, record->lockers);
    put_span(&to, HAS_BEFORE_IMAGE, record->before_image);
    put_span(&to, HAS_AFTER_IMAGE, record->after_image);
    put_span(&to, HAS_DATA, record->data);
    begin_field(&to, AFTER_ALTER, record->after_alter);

    record->size = (int) (to.next - out);
    out[TYPE_OFFSET] = (char) record->type;
    memcpy(out + FIELDS_OFFSET, &to.fields, sizeof(to.fields));
    record_frame(out, record->size);
    return record->size;
}

void
record_seal(char *encoded, Lsn lsn)
{
    pg_crc32c crc;

    memcpy(&crc, encoded + CRC_OFFSET, sizeof(crc));
    crc ^= fold_lsn(lsn);
    memcpy(encoded + CRC_OFFSET, &crc, sizeof(crc));
}

Bytes
record_expand_commits(Bytes list, Lsn lsn, RecordBuffer *out)
{
    ByteReader in = byte_reader(list);
    LogRecord record = {0};
    int size = 0;

    for (int count = 0; bytes_remain(&in) && count < COMMIT_LIST_MAX_ENTRIES; count++)
    {
        record.xid = take_varint(&in);
        record.top_xid = record.xid;
        record.prev_lsn = take_varint(&in);
        for (int i = 0; i < 2; i++)
        {
            record.type = i == 0 ? RECORD_COMMIT : RECORD_END;
            record_encode(&record, out->bytes + size);
            record_seal(out->bytes + size, lsn + size);
            record.prev_lsn = lsn + size;
            size += record.size;
        }
    }
    return (Bytes){out->bytes, in.failed || bytes_remain(&in) ? 0 : size};
}

int
record_claimed_size(const char *encoded)
{
    uint16 size;

    memcpy(&size, encoded, sizeof(size));
    return size;
}

RecordType
record_claimed_type(const char *encoded)
{
    return (uint8) encoded[TYPE_OFFSET];
}

static pg_attribute_always_inline void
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

static pg_attribute_always_inline void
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

bool
record_decode(Bytes encoded, Lsn lsn, LogRecord *record)
{
    ByteReader in = byte_reader(encoded);
    pg_crc32c crc;
    uint16 size;
    uint16 fields;
    uint8 type;

    take_fixed(&in, &size, sizeof(size));
    take_fixed(&in, &crc, sizeof(crc));
    take_fixed(&in, &type, sizeof(type));
    take_fixed(&in, &fields, sizeof(fields));
    if (in.failed || size != encoded.size || size > RECORD_MAX_SIZE ||
        crc != (content_crc(encoded.data, size) ^ fold_lsn(lsn)) || type < RECORD_UPDATE ||
        type >= RECORD_TYPE_LIMIT || fields >= FIELD_LIMIT)
        return false;

    *record = record_empty;
    record->lsn = lsn;
    record->size = size;
    record->type = type;
    take_fields(&in, fields, record);

    /* Links point backwards, so every walk along them ends. */
    return !in.failed && in.next == in.end && record->prev_lsn < lsn &&
           record->undo_next_lsn < lsn && record->undoes_lsn < lsn && record->before.lsn < lsn;
}

const char *
record_type_name(RecordType type)
{
    static const char *const names[RECORD_TYPE_LIMIT] = {
        [RECORD_UPDATE] = "UPDATE",
        [RECORD_CLR] = "CLR",
        [RECORD_COMMIT] = "COMMIT",
        [RECORD_ABORT] = "ABORT",
        [RECORD_END] = "END",
        [RECORD_PREPARE] = "PREPARE",
        [RECORD_BEGIN_CHECKPOINT] = "BEGIN_CHECKPOINT",
        [RECORD_END_CHECKPOINT] = "END_CHECKPOINT",
        [RECORD_LOAD] = "LOAD",
        [RECORD_LOCK] = "LOCK",
        [RECORD_CONFIRM] = "CONFIRM",
        [RECORD_FORMAT] = "FORMAT",
        [RECORD_PURGE] = "PURGE",
        [RECORD_COMPACT] = "COMPACT",
        [RECORD_ALL_VISIBLE] = "ALL_VISIBLE",
        [RECORD_TRUNCATE] = "TRUNCATE",
        [RECORD_POINT] = "POINT",
        [RECORD_VALUE] = "VALUE",
    };

    return names[type];
}

const char *
record_operation_name(RowOperation operation)
{
    static const char *const names[OPERATION_LIMIT] = {
        [OPERATION_INSERT] = "insert",
        [OPERATION_UPDATE] = "update",
        [OPERATION_DELETE] = "delete",
        [OPERATION_MOVE] = "move",
        [OPERATION_MOVE_PARTITION] = "move to another partition",
    };

    return names[operation];
}

void
log_chain_advance(LogChain *chain, const LogRecord *record)
{
    if (chain->first_lsn == NO_LSN)
        chain->first_lsn = record->lsn;
    chain->last_lsn = record->lsn;
    if (record->type == RECORD_UPDATE)
        chain->undo_next_lsn = record->lsn;
    else if (record->type == RECORD_CLR)
        chain->undo_next_lsn = record->undo_next_lsn;
    else if (record->type == RECORD_ABORT)
        chain->aborting = true;
    else if (record->type == RECORD_END)
        *chain = (LogChain){0};
}
