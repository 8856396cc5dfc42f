/*
 * Pins the formats. Fixed inputs must give the bytes in golden/, and the engine must read those
 * back, and also the bytes of version 1 in golden/v1/. A file there is a hex dump that leaves out
 * lines of zeros.
 */
#include "writer.h"

#include "log/append.h"
#include "page/checksum.h"
#include "page/space.h"
#include "recovery/checkpoint_record.h"
#include "recovery/master.h"
#include "memory_wal.h"
#include "txn/version.h"

#define LINE_BYTES 16
#define TABLE_BLOCK 7
#define FIRST_LSN (LOG_SEGMENT_CAPACITY * 300)

/* Two columns, the second of variable width; one has a null bitmap. */
#define BODY(text) ((Bytes){text, sizeof(text) - 1})
#define ALPHA                                                                                      \
    BODY("\x02\x10"                                                                                \
         "\x01\0\0\0"                                                                              \
         "\x0Dwhale")
#define ALPHA_CHANGED                                                                              \
    BODY("\x02\x10"                                                                                \
         "\x01\0\0\0"                                                                              \
         "\x0Dwhile")
#define ALPHA_GROWN                                                                                \
    BODY("\x02\x10"                                                                                \
         "\x01\0\0\0"                                                                              \
         "\x19while it is")
#define BETA                                                                                       \
    BODY("\x02\x08"                                                                                \
         "\x01"                                                                                    \
         "\x02\0\0\0")
#define GAMMA                                                                                      \
    BODY("\x02\x10"                                                                                \
         "\x03\0\0\0"                                                                              \
         "\x09"                                                                                    \
         "eel")

static const char *folder;
static bool rewriting;

static FILE *
open_dump(const char *name, const char *mode)
{
    char path[MAXPGPATH];
    FILE *file;

    snprintf(path, sizeof(path), "%s/%s.hex", folder, name);
    if ((file = fopen(path, mode)) == NULL)
    {
        perror(path);
        exit(2);
    }
    return file;
}

static void
write_dump(const char *name, const char *page)
{
    static const char zeros[LINE_BYTES];
    FILE *file = open_dump(name, "w");

    for (int offset = 0; offset < BLCKSZ; offset += LINE_BYTES)
    {
        if (memcmp(page + offset, zeros, LINE_BYTES) == 0)
            continue;
        fprintf(file, "%04x ", offset);
        for (int i = 0; i < LINE_BYTES; i++)
            fprintf(file, " %02x", (uint8) page[offset + i]);
        fprintf(file, "\n");
    }
    CHECK(fclose(file) == 0);
}

static char *
read_dump(const char *name)
{
    FILE *file = open_dump(name, "r");
    char *page = unit_alloc(BLCKSZ);
    char line[100];

    while (fgets(line, sizeof(line), file))
    {
        char *next;
        unsigned long offset = strtoul(line, &next, 16);

        CHECK(offset <= BLCKSZ - LINE_BYTES);
        for (int i = 0; i < LINE_BYTES; i++)
            page[offset + i] = (char) strtoul(next, &next, 16);
    }
    fclose(file);
    return page;
}

static void
pin(const char *name, const char *page)
{
    int equal;

    if (rewriting)
        write_dump(name, page);
    equal = bytes_common_prefix(page, read_dump(name), BLCKSZ);
    if (equal < BLCKSZ)
    {
        fprintf(stderr,
                "the engine's bytes differ from %s/%s.hex at offset %04x\n"
                "see docs/formats.md before you run: make -C t/unit golden\n",
                folder, name, equal);
        exit(1);
    }
    printf("%s: written as pinned\n", name);
}

static char *
log_as_page(void)
{
    char *page = unit_alloc(BLCKSZ);

    CHECK(engine.end_lsn - FIRST_LSN <= LOG_PAGE_CAPACITY);
    for (int i = 0; i < engine.record_count; i++)
        log_page_write(page, engine.records[i].lsn, engine.encoded[i], engine.records[i].lsn,
                       LOG_FORMAT_VERSION);
    return page;
}

/* Replaces the log with the records of a pinned log page. */
static void
load_log(const char *name)
{
    const char *page = read_dump(name);
    int offset = ((const LogPageHeader *) page)->first_record;

    engine_reset(FIRST_LSN, TABLE_BLOCK);
    while (offset < page_lower(page))
    {
        Bytes encoded = {page + offset, record_claimed_size(page + offset)};
        LogRecord *record = &engine.records[engine.record_count];

        engine.encoded[engine.record_count++] = encoded;
        CHECK(record_decode(encoded, engine.end_lsn, record));
        offset += record->size;
        engine.end_lsn += record->size;
    }
}

static void
switch_to(int index, TransactionId xid)
{
    engine.current = &engine.transactions[index];
    *engine.current = (Txn){.xid = xid, .state = TXN_ACTIVE};
    engine_settle();
}

static void
pin_table_page(void)
{
    OffsetNumber slots[2];

    engine_reset(FIRST_LSN, TABLE_BLOCK);
    engine.catalog_row.relhasindex = true;
    switch_to(0, 1000);
    writer_insert(ALPHA);
    writer_insert_many((Bytes[]){BETA, GAMMA}, lengthof(slots), slots);
    writer_insert(GAMMA);
    writer_delete(3);
    switch_to(0, 1001);
    writer_vacuum();
    writer_update(1, ALPHA_CHANGED);
    writer_update(1, ALPHA_GROWN);
    writer_delete(4);
    switch_to(1, 1002);
    writer_update(2, GAMMA);
    writer_undo_one();
    writer_lock(2);
    writer_insert(BETA);
    writer_undo_one();
    pin("table_page", engine.page.data);
    pin("table_log", log_as_page());
    pin("carriers", carriers_write(BODY("\xE9\x07\x80\x80\x80\x02")));
}

static const char *
in_version(const char *version, const char *name)
{
    char *path = unit_alloc(MAXPGPATH);

    snprintf(path, MAXPGPATH, "%s%s", version, name);
    return path;
}

static void
read_table_page(const char *version)
{
    const char *page = read_dump(in_version(version, "table_page"));
    PGAlignedBlock redone = {0};
    VersionWalk walk;
    int faulty_slot;

    load_log(in_version(version, "table_log"));
    CHECK(carriers_read(read_dump(in_version(version, "carriers"))) == engine.record_count + 1);
    CHECK(page_is_whole(page, TABLE_BLOCK) && space_check(page, &faulty_slot) == NULL);
    CHECK(page_slot_count(page) == 4 && slot_is_dead(page_slot(page, 3)));
    CHECK(bytes_equal(row_body(page_row(page, 2)), BETA));
    CHECK(row_version(page_row(page, 2)).xid == 1000);
    CHECK(row_header(page_row(page, 4)).flags & ROW_DELETED);

    version_walk_begin(&walk, page_row(page, 1), true);
    CHECK(bytes_equal(walk.body, ALPHA_GROWN));
    CHECK(version_walk_back(&walk) == WALK_STEPPED && bytes_equal(walk.body, ALPHA_CHANGED));
    CHECK(version_walk_back(&walk) == WALK_STEPPED && bytes_equal(walk.body, ALPHA));
    CHECK(version_walk_back(&walk) == WALK_AT_FIRST);

    engine_replay(redone.data, 0, engine.record_count);
    CHECK(memcmp(redone.data, page, BLCKSZ) == 0);
    printf("%s: read and redone\n", in_version(version, "table_page, table_log, carriers"));
}

/* Two columns of text: a word of so many letters, and a long one that it shifts. */
static Bytes
body_with_word(int letters)
{
    int tail = 1200;
    char *body = unit_alloc(2 + letters + tail);

    body[0] = 2;
    memset(body + 2, 'w', letters);
    for (int i = 0; i < tail; i += 100)
        body[2 + letters + i] = (char) (1 + i / 100);
    return (Bytes){body, 2 + letters + tail};
}

/* An image, a shift within a row, and an update that shifts its row before it shifts within it. */
static void
pin_rearranged_page(void)
{
    PGAlignedBlock redone = {0};
    int steps = 0;

    engine_reset(FIRST_LSN, TABLE_BLOCK);
    switch_to(0, 1000);
    for (int row = 0; row < 2; row++)
        writer_insert(body_with_word(2));
    engine_write_page();
    for (int letters = 3; letters <= 4; letters++)
        writer_update(1, body_with_word(letters));
    writer_update(2, body_with_word(300));
    pin("rearranged_page", engine.page.data);
    pin("rearranged_log", log_as_page());

    load_log("rearranged_log");
    for (int i = 0; i < engine.record_count; i++)
        if (engine.records[i].reads_page || engine.records[i].type == RECORD_IMAGE)
            steps |= 1 << engine.records[i].type;
    CHECK(steps == (1 << RECORD_IMAGE | 1 << RECORD_UPDATE));
    CHECK(starts_by_shifting_rows(&engine.records[engine.record_count - 1]));
    engine_replay(redone.data, 0, engine.record_count);
    CHECK(memcmp(redone.data, read_dump("rearranged_page"), BLCKSZ) == 0);
}

static void
append_every_field(void)
{
    LogRecord record = {.type = RECORD_CLR,
                        .xid = 0x01020304,
                        .top_xid = 0x01020300,
                        .cid = 5,
                        .prev_lsn = FIRST_LSN - 10,
                        .undoes_lsn = FIRST_LSN - 20,
                        .undo_next_lsn = FIRST_LSN - 30,
                        .file = {1663, 5, 16384},
                        .block = 70000,
                        .slot = 200,
                        .before = {FIRST_LSN - 40, 999, ROW_KEY_CHANGE | ROW_SPECULATIVE},
                        .moved_to = {{1, 2}, 3},
                        .speculative_token = 6,
                        .cutoff_xid = 998,
                        .lockers = BODY("lockers"),
                        .before_image = BODY("before"),
                        .after_image = BODY("after"),
                        .data = BODY("data")};

    append_record(&record, NULL);
}

/* By name, so that renumbering an enum changes the bytes. */
static void
append_every_constant(void)
{
    static const RecordType types[] = {
        RECORD_UPDATE, RECORD_CLR,     RECORD_COMMIT,           RECORD_ABORT,
        RECORD_END,    RECORD_PREPARE, RECORD_BEGIN_CHECKPOINT, RECORD_END_CHECKPOINT,
        RECORD_LOAD,   RECORD_LOCK,    RECORD_CONFIRM,          RECORD_FORMAT,
        RECORD_PURGE,  RECORD_COMPACT, RECORD_ALL_VISIBLE,      RECORD_TRUNCATE};
    static const RowOperation operations[] = {OPERATION_NONE,   OPERATION_INSERT,
                                              OPERATION_UPDATE, OPERATION_DELETE,
                                              OPERATION_MOVE,   OPERATION_MOVE_PARTITION};
    static const Durability durabilities[] = {DURABILITY_PERMANENT, DURABILITY_UNLOGGED,
                                              DURABILITY_TEMPORARY};

    for (int i = 0; i < lengthof(types); i++)
        append_record(&(LogRecord){.type = types[i]}, NULL);
    for (int i = 0; i < lengthof(operations); i++)
        append_record(&(LogRecord){.type = RECORD_UPDATE,
                                   .file = engine.page.file,
                                   .operation = operations[i],
                                   .durability = durabilities[i % lengthof(durabilities)]},
                      NULL);
}

static void
pin_records(void)
{
    static const RecordType later_types[] = {RECORD_POINT, RECORD_VALUE, RECORD_IMAGE,
                                             RECORD_UNMARK};
    TxnSummary txn = {1001, {FIRST_LSN - 300, FIRST_LSN - 100, FIRST_LSN - 200, true}};
    DirtyPage page = {{1663, 5, 16384}, TABLE_BLOCK, FIRST_LSN - 400};

    engine_reset(FIRST_LSN, TABLE_BLOCK);
    append_every_field();
    append_every_constant();
    checkpoint_record_end(&(CheckpointTables){FIRST_LSN - 50, &txn, 1, &page, 1});
    for (int i = 0; i < lengthof(later_types); i++)
        append_record(&(LogRecord){.type = later_types[i], .reads_page = true}, NULL);
    pin("records", log_as_page());
}

/* Version 1 has the same first records, and they must say the same. */
static void
read_old_records(void)
{
    LogRecord *expected;

    load_log("records");
    expected = memcpy(unit_alloc(sizeof(engine.records)), engine.records, sizeof(engine.records));
    load_log("v1/records");
    CHECK(engine.record_count > 0);
    for (int i = 0; i < engine.record_count; i++)
    {
        expected[i].lsn = engine.records[i].lsn;
        expected[i].size = engine.records[i].size;
        CHECK(records_equal(&engine.records[i], &expected[i]));
    }
    printf("v1/records: read\n");
}

static void
pin_master(void)
{
    Master master = {.checkpoint_lsn = FIRST_LSN + 0x500,
                     .tables_lsn = FIRST_LSN + 0x600,
                     .redo_lsn = FIRST_LSN + 0x400,
                     .oldest_lsn = FIRST_LSN + 0x100,
                     .settled_lsn = FIRST_LSN + 0x300,
                     .horizon = {.lsn = FIRST_LSN + 0x200,
                                 .next_xid = FullTransactionIdFromEpochAndXid(2, 1002),
                                 .oldest_xid = FullTransactionIdFromEpochAndXid(2, 1000)}};

    master_area.attach(unit_alloc(master_area.size()));
    master_write(&master);
    pin("master", BufferBlocks);
}

int
main(int argc, char **argv)
{
    if (argc != 3 || (strcmp(argv[1], "check") != 0 && strcmp(argv[1], "write") != 0))
    {
        fprintf(stderr, "usage: golden check|write FOLDER\n");
        return 2;
    }
    rewriting = strcmp(argv[1], "write") == 0;
    folder = argv[2];

    pin_table_page();
    read_table_page("");
    read_table_page("v1/");
    pin_rearranged_page();
    pin_records();
    read_old_records();
    pin_master();
    return 0;
}
