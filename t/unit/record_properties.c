/* The codecs: log records, checkpoint tables, rows and before images. */
#include "memory_engine.h"

#include "log/segment.h"
#include "recovery/checkpoint_record.h"
#include "txn/lockers.h"

#define MAX_LSN ((UINT64CONST(1) << (8 * STAMP_SIZE)) - 1)

static uint32
random_nonzero(uint32 limit)
{
    return 1 + random_up_to(limit - 1);
}

static uint32
random_or_absent(void)
{
    return random_percent(50) ? random_nonzero(PG_UINT32_MAX) : 0;
}

static RelFileLocator
random_file(void)
{
    RelFileLocator file = {.spcOid = random_nonzero(PG_UINT32_MAX)};

    file.dbOid = random_nonzero(PG_UINT32_MAX);
    file.relNumber = random_nonzero(PG_UINT32_MAX);
    return file;
}

static void
add_spans(LogRecord *record)
{
    Bytes *spans[] = {&record->lockers, &record->before_image, &record->after_image, &record->data};

    for (int i = 0; i < lengthof(spans); i++)
        if (random_percent(50))
            *spans[i] =
                random_bytes((int) random_up_to(RECORD_MAX_SIZE - record_size_bound(record)));
}

/* Any combination of fields, whether or not its type has them. */
static LogRecord
random_record(void)
{
    LogRecord record = {.lsn = LOG_FIRST_LSN + random_up_to(MAX_LSN - LOG_FIRST_LSN)};

    record.type = random_between(RECORD_UPDATE, RECORD_TYPE_LIMIT - 1);
    record.xid = random_or_absent();
    record.top_xid = random_percent(50) ? record.xid : random_or_absent();
    record.prev_lsn = record.top_xid != 0 ? random_up_to(record.lsn - 1) : NO_LSN;
    record.cid = random_or_absent();
    record.speculative_token = random_or_absent();
    record.cutoff_xid = random_or_absent();
    if (random_percent(50))
    {
        record.undoes_lsn = 1 + random_up_to(record.lsn - 2);
        record.undo_next_lsn = random_up_to(record.undoes_lsn - 1);
    }
    if (random_percent(50))
    {
        record.file = random_file();
        record.block = random_up_to(MaxBlockNumber);
        record.slot = random_up_to(PAGE_MAX_SLOTS);
        record.operation = random_between(0, OPERATION_LIMIT - 1);
        record.durability = random_between(0, DURABILITY_LIMIT - 1);
        record.after_alter = random_percent(20);
    }
    if ((record.before.xid = random_or_absent()) != 0)
    {
        record.before.lsn = random_up_to(record.lsn - 1);
        record.before.flags = random_between(0, ROW_ALL_FLAGS);
    }
    if (random_percent(50))
    {
        ItemPointerSetBlockNumber(&record.moved_to, random_up_to(MaxBlockNumber));
        record.moved_to.ip_posid = random_nonzero(PAGE_MAX_SLOTS);
    }
    record.reads_page = random_percent(20);
    if (random_percent(20))
    {
        char *locker = unit_alloc(LOCKER_SIZE);

        *put_bytes(locker, &record.xid, sizeof(record.xid)) = (char) random_between(0, 3);
        record.lockers = (Bytes){locker, LOCKER_SIZE};
    }
    add_spans(&record);
    return record;
}

static Bytes
encode(LogRecord *record, RecordBuffer *buffer)
{
    int size = record_encode(record, buffer->bytes);

    record_seal(buffer->bytes, record->lsn);
    return (Bytes){buffer->bytes, size};
}

static void
record_round_trips(void)
{
    LogRecord record = random_record();
    LogRecord decoded;
    RecordBuffer buffer;
    Bytes encoded = encode(&record, &buffer);

    CHECK(encoded.size <= record_size_bound(&record));
    CHECK(record_claimed_size(encoded.data) == encoded.size);
    CHECK(record_claimed_type(encoded.data) == record.type);
    CHECK(record_decode(encoded, record.lsn, &decoded));
    CHECK(records_equal(&record, &decoded));
}

static void
record_damage_is_detected(void)
{
    LogRecord record = random_record();
    LogRecord decoded;
    RecordBuffer buffer = {0};
    Bytes encoded = encode(&record, &buffer);

    /* Every bit of the header, then bursts anywhere. A reader trusts the size that it finds. */
    for (int trial = 0; trial < 8 * RECORD_HEADER_SIZE + 30; trial++)
    {
        bool in_header = trial < 8 * RECORD_HEADER_SIZE;
        int offset = in_header ? trial / 8 : random_between(0, encoded.size - 1);
        int mask = in_header ? 1 << trial % 8 : random_between(1, 255);
        int claimed;

        buffer.bytes[offset] ^= mask;
        claimed = Min(record_claimed_size(buffer.bytes), RECORD_MAX_SIZE);
        CHECK(!record_decode(encoded, record.lsn, &decoded));
        CHECK(!record_decode((Bytes){buffer.bytes, claimed}, record.lsn, &decoded));
        buffer.bytes[offset] ^= mask;
    }
    CHECK(!record_decode((Bytes){buffer.bytes, random_between(0, encoded.size - 1)}, record.lsn,
                         &decoded));
    CHECK(!record_decode(encoded, record.lsn + random_nonzero(1 << 30), &decoded));
    CHECK(record_decode(encoded, record.lsn, &decoded));
}

/* Else a walk along a chain might never end. */
static void
record_links_point_backwards(void)
{
    LogRecord record = random_record();
    Lsn *links[] = {&record.prev_lsn, &record.undoes_lsn, &record.undo_next_lsn,
                    &record.before.lsn};
    Lsn *link = links[random_between(0, lengthof(links) - 1)];
    LogRecord decoded;
    RecordBuffer buffer;

    record.top_xid = record.before.xid = FirstNormalTransactionId;
    record.undoes_lsn = 1;
    *link = record.lsn - 1;
    CHECK(record_decode(encode(&record, &buffer), record.lsn, &decoded));
    *link = record.lsn + random_up_to(MAX_LSN);
    CHECK(!record_decode(encode(&record, &buffer), record.lsn, &decoded));
}

static CheckpointTables
random_tables(void)
{
    CheckpointTables tables = {.begin_lsn = random_up_to(MAX_LSN)};
    bool widest = random_percent(20);

    tables.transaction_count = (int) random_up_to(700);
    tables.page_count = (int) random_up_to(2000);
    tables.transactions = unit_alloc(sizeof(TxnSummary) * tables.transaction_count);
    tables.pages = unit_alloc(sizeof(DirtyPage) * tables.page_count);
    for (int i = 0; i < tables.transaction_count; i++)
    {
        TxnSummary *txn = &tables.transactions[i];

        txn->xid = widest ? PG_UINT32_MAX : random_nonzero(PG_UINT32_MAX);
        txn->chain.first_lsn = widest ? MAX_LSN : random_up_to(MAX_LSN);
        txn->chain.last_lsn = widest ? MAX_LSN : random_up_to(MAX_LSN);
        txn->chain.undo_next_lsn = widest ? MAX_LSN : random_up_to(MAX_LSN);
        txn->chain.aborting = random_percent(50);
    }
    for (int i = 0; i < tables.page_count; i++)
    {
        tables.pages[i].file = widest ? (RelFileLocator){OID_MAX, OID_MAX, OID_MAX} : random_file();
        tables.pages[i].block = widest ? MaxBlockNumber : random_up_to(MaxBlockNumber);
        tables.pages[i].rec_lsn = widest ? MAX_LSN : random_up_to(MAX_LSN);
    }
    return tables;
}

static void
checkpoint_round_trips(void)
{
    CheckpointTables tables = random_tables();
    const TxnSummary *txn = tables.transactions;
    const DirtyPage *page = tables.pages;
    Lsn previous = NO_LSN;
    Lsn last;

    engine_reset(LOG_FIRST_LSN, 0);
    last = checkpoint_record_end(&tables);
    for (int i = 0; i < engine.record_count; i++)
    {
        CheckpointTables chunk;

        CHECK(checkpoint_record_read_chunk(&engine.records[i], &chunk) == previous);
        CHECK(chunk.begin_lsn == tables.begin_lsn);
        for (const TxnSummary *read = chunk.transactions; chunk.transaction_count-- > 0;
             read++, txn++)
            CHECK(read->xid == txn->xid && read->chain.first_lsn == txn->chain.first_lsn &&
                  read->chain.last_lsn == txn->chain.last_lsn &&
                  read->chain.undo_next_lsn == txn->chain.undo_next_lsn &&
                  read->chain.aborting == txn->chain.aborting);
        for (const DirtyPage *read = chunk.pages; chunk.page_count-- > 0; read++, page++)
            CHECK(RelFileLocatorEquals(read->file, page->file) && read->block == page->block &&
                  read->rec_lsn == page->rec_lsn);
        previous = engine.records[i].lsn;
    }
    CHECK(previous == last);
    CHECK(txn == tables.transactions + tables.transaction_count);
    CHECK(page == tables.pages + tables.page_count);
}

static void
tuple_round_trips(void)
{
    int columns = (int) random_up_to(MaxTupleAttributeNumber);
    uint16 flags = random_bits() & BODY_HEAP_FLAGS;
    Bytes bitmap = random_bytes(flags & HEAP_HASNULL ? BITMAPLEN(columns) : 0);
    Bytes data = random_bytes((int) random_up_to(ROW_MAX_SIZE - ROW_HEADER_SIZE - bitmap.size));
    int data_offset = MAXALIGN(SizeofHeapTupleHeader + bitmap.size);
    HeapTupleData tuple = {.t_len = data_offset + data.size};
    RowVersion header = {random_up_to(MAX_LSN)};
    TupleBuffer rebuilt;
    RowBuffer row;

    header.xid = random_nonzero(PG_UINT32_MAX);
    header.flags = random_between(0, ROW_ALL_FLAGS);
    tuple.t_data = unit_alloc(tuple.t_len);
    tuple.t_data->t_choice.t_heap.t_xmin = header.xid;
    tuple.t_data->t_infomask2 = columns;
    tuple.t_data->t_infomask = flags;
    tuple.t_data->t_hoff = data_offset;
    memcpy(tuple.t_data->t_bits, bitmap.data, bitmap.size);
    memcpy((char *) tuple.t_data + data_offset, data.data, data.size);

    row_from_tuple(row.bytes, header, &tuple);
    CHECK(row_size(row.bytes) == row_size_for_tuple(&tuple));
    CHECK(row_header(row.bytes).lsn == header.lsn && row_header(row.bytes).xid == header.xid &&
          row_header(row.bytes).flags == header.flags);
    CHECK(body_is_sound(row_body(row.bytes)));
    CHECK(tuple.t_len <= row_body(row.bytes).size + BODY_TO_TUPLE_GROWTH);
    memset(rebuilt.bytes, 0xFF, sizeof(rebuilt.bytes));
    CHECK(body_to_tuple(row_body(row.bytes), header.xid, &rebuilt.header) == tuple.t_len);
    CHECK(memcmp(rebuilt.bytes, tuple.t_data, tuple.t_len) == 0);
}

static void
before_image_restores_body(void)
{
    Bytes old = random_body(BODY_MAX_SIZE);
    Bytes new = old;
    ImageBuffer image_buffer;
    RowBuffer row_buffer;
    Bytes image;
    Diff diff;

    for (int edits = 1 + (int) random_up_to(200); edits > 0; edits--)
        new = random_edit(new, BODY_MAX_SIZE);
    diff_bodies(old, new, &diff);
    image = before_image_make(old, &diff, &image_buffer);
    CHECK(image.size <= (int) sizeof(image_buffer));
    CHECK((image.size == 0) == bytes_equal(old, new));
    CHECK(bytes_equal(before_image_apply(image, new, &row_buffer), old));
}

/* Two values far apart grow, as a status and a note might. What lies between them is not logged. */
static void
before_image_skips_what_shifted(void)
{
    int size = random_between(200, BODY_MAX_SIZE - 100);
    int growth[] = {random_between(1, 40), random_between(1, 40)};
    int first = random_between(0, 50);
    int second = size - random_between(0, 50);
    char *old = unit_alloc(size);
    char *new = unit_alloc(size + growth[0] + growth[1]);
    ImageBuffer image_buffer;
    Diff diff;

    for (int i = 0; i < size; i++)
    {
        old[i] = (char) random_bits();
        new[i + (i >= first ? growth[0] : 0) + (i >= second ? growth[1] : 0)] = old[i];
    }
    diff_bodies((Bytes){old, size}, (Bytes){new, size + growth[0] + growth[1]}, &diff);
    CHECK(before_image_make((Bytes){old, size}, &diff, &image_buffer).size < 20);
}

const Property record_properties[] = {
    {"record_round_trips", record_round_trips},
    {"record_damage_is_detected", record_damage_is_detected},
    {"record_links_point_backwards", record_links_point_backwards},
    {"checkpoint_round_trips", checkpoint_round_trips},
    {"tuple_round_trips", tuple_round_trips},
    {"before_image_restores_body", before_image_restores_body},
    {"before_image_skips_what_shifted", before_image_skips_what_shifted},
    {NULL},
};
