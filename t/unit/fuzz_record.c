/* Arbitrary bytes as a log record, and its parts as whatever a reader would take them for. */
#include "fuzz.h"

#include "port/pg_crc32c.h"

#include "page/checksum.h"
#include "page/patch.h"
#include "recovery/checkpoint_record.h"

#define CRC_OFFSET 2
#define CRC_END 6

static Bytes
with_valid_frame(Bytes input)
{
    char *bytes = unconstify(char *, unit_copy(input).data);
    uint16 size = input.size;
    pg_crc32c crc;

    INIT_CRC32C(crc);
    COMP_CRC32C(crc, bytes + CRC_END, size - CRC_END);
    FIN_CRC32C(crc);
    memcpy(bytes, &size, sizeof(size));
    memcpy(bytes + CRC_OFFSET, &crc, sizeof(crc));
    record_seal(bytes, FUZZ_LSN);
    return (Bytes){bytes, size};
}

static LogRecord
encode_and_decode(LogRecord record)
{
    char *bytes = unit_alloc(record_size_bound(&record));
    int size = record_encode(&record, bytes);

    record_seal(bytes, FUZZ_LSN);
    CHECK(record_decode((Bytes){bytes, size}, FUZZ_LSN, &record));
    return record;
}

/* The input may spell a value in a way that the encoder does not, so compare from the second on. */
static void
try_encoding(const LogRecord *record)
{
    LogRecord second = encode_and_decode(*record);
    LogRecord third = encode_and_decode(second);

    CHECK(records_equal(&second, &third));
}

static void
try_after_image(const LogRecord *record)
{
    static const char server_fields[PAGE_FLAGS_OFFSET];
    char *page = unit_alloc(BLCKSZ);

    if (!patch_is_sound(record))
        return;
    patch_apply(record, page);
    CHECK(page_lsn(page) == FUZZ_LSN);
    CHECK(memcmp(page, server_fields, sizeof(server_fields)) == 0);
    CHECK(patch_stamped_row(record) >= 0 && patch_stamped_row(record) < BLCKSZ);
}

static void
try_before_image(Bytes image, int body_size)
{
    Bytes new = {unit_alloc(body_size), body_size};
    Bytes old = before_image_apply(image, new, unit_alloc(sizeof(RowBuffer)));

    CHECK(old.size <= BODY_MAX_SIZE);
    if (old.size > 0)
        body_to_tuple(old, FirstNormalTransactionId, unit_alloc(old.size + BODY_TO_TUPLE_GROWTH));
}

static void
try_checkpoint(const LogRecord *record)
{
    static jmp_buf on_damage;
    CheckpointTables tables;
    ByteReader xids;

    engine.on_damage = &on_damage;
    if (setjmp(on_damage) != 0)
        return;
    if (record->type == RECORD_BEGIN_CHECKPOINT)
        CHECK(checkpoint_record_read_begin(record, &xids) < CHECKPOINT_MODE_COUNT);
    else
        CHECK(checkpoint_record_read_chunk(record, &tables) < record->lsn);
}

int
LLVMFuzzerInitialize(int *argc, char ***argv)
{
    checksum_init();
    return 0;
}

int
LLVMFuzzerTestOneInput(const uint8 *input, size_t size)
{
    Bytes raw = {(const char *) input, (int) size};
    LogRecord record;

    unit_begin_case(0);
    record_decode(raw, FUZZ_LSN, &record);
    if (size < CRC_END || size > PG_UINT16_MAX ||
        !record_decode(with_valid_frame(raw), FUZZ_LSN, &record))
        return 0;

    CHECK(record_type_name(record.type) != NULL);
    CHECK(record.operation == OPERATION_NONE || record_operation_name(record.operation) != NULL);
    if (record_size_bound(&record) <= RECORD_MAX_SIZE)
        try_encoding(&record);

    /* Copies, so that reading past a part's end does not land in the next one unseen. */
    record.data = unit_copy(record.data);
    record.after_image = unit_copy(record.after_image);
    try_after_image(&record);
    try_before_image(unit_copy(record.before_image), 100);
    try_before_image(unit_copy(record.before_image), BODY_MAX_SIZE);
    try_checkpoint(&record);
    return 0;
}
