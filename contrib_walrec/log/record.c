#include "log/record.h"

#include "port/pg_crc32c.h"

#include "log/record_v1.h"

#define CRC_OFFSET 2
#define TYPE_BITS 5

/* The first byte of the context. Version 1 has the type there, which is below IS_CONTEXT. */
enum
{
    CONTEXT_PAGE = 1 << 0,
    CONTEXT_XID = 1 << 1,
    CONTEXT_SOLE_LOCKER = 1 << 2, /* a lock mode follows the xid; the two read as a locker list */
    IS_CONTEXT = 1 << 7,
    CONTEXT_BITS = IS_CONTEXT | CONTEXT_PAGE | CONTEXT_XID | CONTEXT_SOLE_LOCKER
};

/* The optional fields, in the order they are stored. The common ones fit in one byte. */
enum
{
    HAS_CHAIN = 1 << 0,
    HAS_CID = 1 << 1,
    HAS_SLOT = 1 << 2,
    HAS_BEFORE = 1 << 3,
    HAS_BEFORE_IMAGE = 1 << 4,
    HAS_LOCKERS = 1 << 5,
    READS_PAGE = 1 << 6, /* the bit alone */
    HAS_TOP_XID = 1 << 7,
    HAS_UNDO = 1 << 8,
    HAS_DURABILITY = 1 << 9,
    HAS_MOVED_TO = 1 << 10,
    HAS_TOKEN = 1 << 11,
    HAS_CUTOFF = 1 << 12,
    HAS_DATA = 1 << 13,
    AFTER_ALTER = 1 << 14, /* the bit alone */
    FIELD_LIMIT = 1 << 15
};

StaticAssertDecl(RECORD_TYPE_LIMIT <= 1 << TYPE_BITS && OPERATION_LIMIT <= 1 << (8 - TYPE_BITS),
                 "a type and an operation share a byte");

LogRecord record_empty;

static pg_crc32c
content_crc(const char *encoded, int size)
{
    pg_crc32c crc;

    INIT_CRC32C(crc);
    COMP_CRC32C(crc, encoded + RECORD_FRAME_SIZE, size - RECORD_FRAME_SIZE);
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

static inline bool
has_sole_locker(const LogRecord *record)
{
    return record->lockers.size == sizeof(TransactionId) + 1 && record->xid != 0 &&
           memcmp(record->lockers.data, &record->xid, sizeof(TransactionId)) == 0;
}

char *
record_put_context(char *encoded, const LogRecord *record)
{
    char *out = encoded + RECORD_FRAME_SIZE;

    *out++ = (char) (IS_CONTEXT | (record_has_page(record) ? CONTEXT_PAGE : 0) |
                     (record->xid != 0 ? CONTEXT_XID : 0) |
                     (record->sole_locker ? CONTEXT_SOLE_LOCKER : 0));
    if (record_has_page(record))
    {
        out = put_varint(put_varint(out, record->file.spcOid), record->file.dbOid);
        out = put_varint(put_varint(out, record->file.relNumber), record->block);
    }
    return record->xid != 0 ? put_bytes(out, &record->xid, sizeof(record->xid)) : out;
}

static inline int
fields_of(const LogRecord *record)
{
    return (record->top_xid != 0 ? HAS_CHAIN : 0) | (record->cid != 0 ? HAS_CID : 0) |
           (record->slot != 0 ? HAS_SLOT : 0) | (record->before.xid != 0 ? HAS_BEFORE : 0) |
           (record->before_image.size > 0 ? HAS_BEFORE_IMAGE : 0) |
           (record->lockers.size > 0 && !record->sole_locker ? HAS_LOCKERS : 0) |
           (record->reads_page ? READS_PAGE : 0) |
           (record->top_xid != 0 && record->top_xid != record->xid ? HAS_TOP_XID : 0) |
           (record->undoes_lsn != NO_LSN ? HAS_UNDO : 0) |
           (record->durability != DURABILITY_PERMANENT ? HAS_DURABILITY : 0) |
           (record->moved_to.ip_posid != 0 ? HAS_MOVED_TO : 0) |
           (record->speculative_token != 0 ? HAS_TOKEN : 0) |
           (record->cutoff_xid != 0 ? HAS_CUTOFF : 0) | (record->data.size > 0 ? HAS_DATA : 0) |
           (record->after_alter ? AFTER_ALTER : 0);
}

static inline char *
put_number(char *out, bool present, uint64 value)
{
    return present ? put_varint(out, value) : out;
}

static inline char *
put_span(char *out, bool present, Bytes bytes)
{
    return present ? put_bytes(put_varint(out, bytes.size), bytes.data, bytes.size) : out;
}

/* An xid is stored as its distance from the record's own, and an LSN as that from its prevLSN. */
static inline uint64
xid_distance(const LogRecord *record, TransactionId xid)
{
    return fold_sign((int32) (record->xid - xid));
}

static inline uint64
lsn_distance(const LogRecord *record, Lsn lsn)
{
    return fold_sign((int64) (record->prev_lsn - lsn));
}

static inline TransactionId
take_xid(ByteReader *in, const LogRecord *record)
{
    return record->xid - (TransactionId) unfold_sign(take_varint(in));
}

static inline Lsn
take_lsn(ByteReader *in, const LogRecord *record)
{
    return record->prev_lsn - (Lsn) unfold_sign(take_varint(in));
}

static char *
put_rare_fields(char *out, int fields, const LogRecord *record)
{
    out = put_number(out, fields & HAS_TOP_XID, xid_distance(record, record->top_xid));
    out = put_number(out, fields & HAS_UNDO, lsn_distance(record, record->undoes_lsn));
    out = put_number(out, fields & HAS_UNDO, record->undoes_lsn - record->undo_next_lsn);
    out = put_number(out, fields & HAS_DURABILITY, record->durability);
    out =
        put_number(out, fields & HAS_MOVED_TO, ItemPointerGetBlockNumberNoCheck(&record->moved_to));
    out = put_number(out, fields & HAS_MOVED_TO, record->moved_to.ip_posid);
    out = put_number(out, fields & HAS_TOKEN, record->speculative_token);
    out = put_number(out, fields & HAS_CUTOFF, record->cutoff_xid);
    return put_span(out, fields & HAS_DATA, record->data);
}

int
record_encode(LogRecord *record, char *encoded)
{
    char *out;
    int fields;

    Assert(record_size_bound(record) <= RECORD_MAX_SIZE);
    Assert(record->top_xid != 0 || record->prev_lsn == NO_LSN);
    record->sole_locker = has_sole_locker(record);
    fields = fields_of(record);
    out = record_put_context(encoded, record);
    record->context_end = (uint8) (out - encoded);
    if (record->sole_locker)
        *out++ = record->lockers.data[sizeof(TransactionId)];

    *out++ = (char) (record->type | record->operation << TYPE_BITS);
    out = put_varint(out, fields);
    out = put_number(out, fields & HAS_CHAIN, record->prev_lsn);
    out = put_number(out, fields & HAS_CID, record->cid);
    out = put_number(out, fields & HAS_SLOT, record->slot);
    if (fields & HAS_BEFORE)
    {
        out = put_varint(out, xid_distance(record, record->before.xid));
        *out++ = (char) record->before.flags;
        out = put_varint(out, lsn_distance(record, record->before.lsn));
    }
    out = put_span(out, fields & HAS_BEFORE_IMAGE, record->before_image);
    out = put_span(out, fields & HAS_LOCKERS, record->lockers);
    if (fields >= HAS_TOP_XID)
        out = put_rare_fields(out, fields, record);
    if (record->after_image.size > 0)
        out = put_bytes(out, record->after_image.data, record->after_image.size);

    record->size = (int) (out - encoded);
    record_frame(encoded, record->size);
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
    int size = 0;

    for (int count = 0; bytes_remain(&in) && count < COMMIT_LIST_MAX_ENTRIES; count++)
    {
        TransactionId xid = take_varint(&in);
        Lsn prev_lsn = take_varint(&in);

        for (int i = 0; i < 2; i++)
        {
            int start = size;

            size += record_v1_encode_bare(out->bytes + start, i == 0 ? RECORD_COMMIT : RECORD_END,
                                          xid, prev_lsn);
            record_seal(out->bytes + start, lsn + start);
            prev_lsn = lsn + start;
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

static pg_attribute_always_inline void
take_context(ByteReader *in, LogRecord *record)
{
    uint8 context = take_byte(in);
    const char *xid;

    in->failed |= (context & ~CONTEXT_BITS) != 0 ||
                  (context & (CONTEXT_XID | CONTEXT_SOLE_LOCKER)) == CONTEXT_SOLE_LOCKER;
    if (context & CONTEXT_PAGE)
    {
        record->file.spcOid = take_varint(in);
        record->file.dbOid = take_varint(in);
        record->file.relNumber = take_varint(in);
        record->block = take_varint(in);
    }
    xid = in->next;
    if (context & CONTEXT_XID)
        take_fixed(in, &record->xid, sizeof(record->xid));
    if (context & CONTEXT_SOLE_LOCKER)
    {
        take_byte(in);
        record->lockers = (Bytes){xid, (int) (in->next - xid)};
    }
}

static pg_noinline void
take_rare_fields(ByteReader *in, uint64 fields, LogRecord *record)
{
    uint64 durability;
    BlockNumber block;

    if (fields & HAS_TOP_XID)
        record->top_xid = take_xid(in, record);
    if (fields & HAS_UNDO)
    {
        record->undoes_lsn = take_lsn(in, record);
        record->undo_next_lsn = record->undoes_lsn - take_varint(in);
    }
    durability = take_number(in, fields & HAS_DURABILITY);
    record->durability = durability % DURABILITY_LIMIT;
    block = take_number(in, fields & HAS_MOVED_TO);
    ItemPointerSetBlockNumber(&record->moved_to, block);
    record->moved_to.ip_posid = take_number(in, fields & HAS_MOVED_TO);
    record->speculative_token = take_number(in, fields & HAS_TOKEN);
    record->cutoff_xid = take_number(in, fields & HAS_CUTOFF);
    record->data = take_span(in, fields & HAS_DATA);
    record->after_alter = (fields & AFTER_ALTER) != 0;
    in->failed |= durability >= DURABILITY_LIMIT || fields >= FIELD_LIMIT;
}

static pg_attribute_always_inline void
take_content(ByteReader *in, LogRecord *record)
{
    uint8 kind = take_byte(in);
    uint64 fields = take_varint(in);

    record->type = kind & ((1 << TYPE_BITS) - 1);
    record->operation = kind >> TYPE_BITS;
    record->prev_lsn = take_number(in, fields & HAS_CHAIN);
    record->top_xid = fields & HAS_CHAIN ? record->xid : InvalidTransactionId;
    record->cid = take_number(in, fields & HAS_CID);
    record->slot = take_number(in, fields & HAS_SLOT);
    if (fields & HAS_BEFORE)
    {
        record->before.xid = take_xid(in, record);
        record->before.flags = take_byte(in);
        record->before.lsn = take_lsn(in, record);
    }
    record->before_image = take_span(in, fields & HAS_BEFORE_IMAGE);
    if (fields & HAS_LOCKERS)
        record->lockers = take_span(in, true);
    record->reads_page = (fields & READS_PAGE) != 0;
    if (fields >= HAS_TOP_XID)
    {
        /* Through a copy, so that the common path can keep its reader in registers. */
        ByteReader rest = *in;

        take_rare_fields(&rest, fields, record);
        *in = rest;
    }
    record->after_image = take_rest(in);
}

int
record_format_version(const char *encoded)
{
    return encoded[RECORD_FRAME_SIZE] & IS_CONTEXT ? 2 : 1;
}

bool
record_parse(Bytes encoded, LogRecord *record)
{
    Bytes unframed = {encoded.data + RECORD_FRAME_SIZE, encoded.size - RECORD_FRAME_SIZE};
    ByteReader in = byte_reader(unframed);

    *record = record_empty;
    record->size = encoded.size;
    if (encoded.size < RECORD_HEADER_SIZE)
        return false;
    if (likely(record_format_version(encoded.data) > 1))
    {
        take_context(&in, record);
        take_content(&in, record);
    }
    else
    {
        ByteReader old = byte_reader(unframed);

        record_v1_take(&old, record);
        in = old;
    }
    return !in.failed && in.next == in.end && record->type >= RECORD_UPDATE &&
           record->type < RECORD_TYPE_LIMIT && record->operation < OPERATION_LIMIT;
}

RecordType
record_claimed_type(const char *encoded)
{
    LogRecord record;

    record_parse((Bytes){encoded, record_claimed_size(encoded)}, &record);
    return record.type;
}

bool
record_decode(Bytes encoded, Lsn lsn, LogRecord *record)
{
    pg_crc32c crc;

    if (encoded.size < RECORD_HEADER_SIZE || encoded.size > RECORD_MAX_SIZE ||
        record_claimed_size(encoded.data) != encoded.size)
        return false;
    memcpy(&crc, encoded.data + CRC_OFFSET, sizeof(crc));
    if (crc != (content_crc(encoded.data, encoded.size) ^ fold_lsn(lsn)) ||
        !record_parse(encoded, record))
        return false;
    record->lsn = lsn;
    if (record->prev_lsn != NO_LSN && !TransactionIdIsValid(record->top_xid))
        return false;

    /* Links point backwards, so every walk along them ends. */
    return record->prev_lsn < lsn && record->undo_next_lsn < lsn && record->undoes_lsn < lsn &&
           record->before.lsn < lsn;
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
        [RECORD_NOTE] = "NOTE",
        [RECORD_IMAGE] = "IMAGE",
        [RECORD_UNMARK] = "UNMARK",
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
