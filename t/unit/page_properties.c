/* The page: its checksum, patches, and what row operations and their undo leave on it. */
#include "history.h"

#include "storage/procarray.h"

#include "log/segment.h"
#include "page/change.h"
#include "page/checksum.h"
#include "page/space.h"
#include "txn/compensate.h"
#include "txn/lockers.h"
#include "txn/version.h"

/* Writes and stamps at every alignment, with no regard for rows. */
static void
plan_random_steps(Patch *patch, char *expected, Lsn lsn)
{
    int offset = PAGE_HEADER_SIZE + (int) random_up_to(BLCKSZ);

    for (int steps = 0; steps < 100 && offset + STAMP_SIZE <= BLCKSZ; steps++)
    {
        Bytes data = random_bytes((int) random_up_to(BLCKSZ - offset));

        if (random_percent(20))
        {
            patch_stamp(patch, offset);
            stamp_write(expected + offset, lsn);
            offset += STAMP_SIZE;
            continue;
        }
        if (random_percent(50))
            patch_write(patch, offset, data.data, data.size);
        else
            patch_write_changed(patch, offset, data.data, data.size);
        memcpy(expected + offset, data.data, data.size);
        offset += data.size + (int) random_up_to(1000);
    }
}

static void
kept_checksum_equals_full_one(void)
{
    PGAlignedBlock expected = {0};
    Lsn lsn = LOG_FIRST_LSN;
    char *page;

    engine_reset(lsn, random_up_to(MaxBlockNumber));
    change_format_if_new(&engine.page);
    page = engine.page.data;
    for (int changes = 0; changes < 10; changes++)
    {
        Patch patch;
        LogRecord record;

        lsn += 1 + random_up_to(UINT64CONST(1) << 51);
        patch_begin(&patch, page);

        /* The gap must stay zero, so the first change takes all of it for the steps to write in. */
        if (changes == 0)
            patch_write(&patch, PAGE_UPPER_OFFSET, &(uint16){PAGE_HEADER_SIZE}, sizeof(uint16));
        plan_random_steps(&patch, expected.data, lsn);
        record =
            (LogRecord){lsn, .after_image = patch_finish(&patch), .reads_page = patch.reads_page};
        CHECK(patch_is_sound(&record));
        patch_apply(&record, page);

        CHECK(page_lsn(page) == lsn);
        CHECK(memcmp(page + PAGE_HEADER_SIZE, expected.data + PAGE_HEADER_SIZE,
                     BLCKSZ - PAGE_HEADER_SIZE) == 0);
        CHECK(page_checksum(page) == checksum_compute(page, engine.page.block));
    }
}

static void
page_damage_is_detected(void)
{
    char *page;

    history_run(NULL);
    page = engine.page.data;
    for (int trial = 0; trial < 100 + PAGE_HEADER_SIZE; trial++)
    {
        int offset = trial < PAGE_HEADER_SIZE ? trial : random_between(0, BLCKSZ - 1);
        int mask = 1 << random_between(0, 7);

        /* What lies before pd_flags is the server's to change. */
        page[offset] ^= mask;
        CHECK(page_is_whole(page, engine.page.block) == (offset < PAGE_FLAGS_OFFSET));
        page[offset] ^= mask;
    }
    CHECK(!page_is_whole(page, engine.page.block ^ 1U << random_between(0, 31)));
}

static void
check_version(RowVersion version, Bytes body, const ModelVersion *model)
{
    CHECK(version.lsn == model->lsn && version.xid == model->xid);
    CHECK(((version.flags & ROW_DELETED) != 0) == model->deleted);
    CHECK(((version.flags & ROW_FIRST) != 0) == (model->older == NULL));
    CHECK(bytes_equal(body, model->body));
}

static void
check_lockers(int slot, const char *row)
{
    Lockers lockers;

    lockers_read(row, &lockers);
    for (const Txn *txn = engine.transactions; txn < engine.transactions + MAX_TRANSACTIONS; txn++)
    {
        bool listed = false;

        for (int i = 0; i < lockers.count; i++)
            listed |= locker_at(lockers.bytes, i).xid == txn->xid;
        CHECK(listed == history_is_locked(slot, txn));
    }
}

static void
check_page_against_model(void)
{
    int faulty_slot;

    CHECK(page_is_whole(engine.page.data, engine.page.block));
    CHECK(space_check(engine.page.data, &faulty_slot) == NULL);
    for (int slot = 1; slot <= PAGE_MAX_SLOTS; slot++)
    {
        const char *row = page_row(engine.page.data, slot);

        CHECK((row == NULL) == (history_row(slot) == NULL));
        if (row == NULL)
            continue;
        check_version(row_version(row), row_body(row), history_row(slot));
        check_lockers(slot, row);
    }
}

static void
page_matches_model(void)
{
    history_run(check_page_against_model);
}

static void
old_versions_are_rebuilt(void)
{
    VersionWalk walk;

    history_run(NULL);
    for (int slot = 1; slot <= PAGE_MAX_SLOTS; slot++)
    {
        if (history_row(slot) == NULL)
            continue;
        version_walk_begin(&walk, page_row(engine.page.data, slot), true);
        for (const ModelVersion *model = history_row(slot); model; model = model->older)
        {
            check_version(walk.version, walk.body, model);
            CHECK(version_walk_back(&walk) == (model->older ? WALK_STEPPED : WALK_AT_FIRST));
        }
    }
}

/* However much of the page others have taken since a row shrank. */
static void
undo_restores_rows(void)
{
    history_run(NULL);
    history_roll_back_all(check_page_against_model);
    for (int slot = 1; slot <= page_slot_count(engine.page.data); slot++)
    {
        const char *row = page_row(engine.page.data, slot);

        CHECK(row == NULL || !TransactionIdIsInProgress(row_header(row).xid));
    }
}

/* Restart's undo meets updates that a writer has undone already. */
static void
undo_twice_equals_once(void)
{
    history_run(NULL);
    history_roll_back_all(check_page_against_model);
    for (int i = 0; i < engine.record_count; i++)
        if (engine.records[i].type == RECORD_UPDATE &&
            TransactionIdIsInProgress(engine.records[i].xid))
            CHECK(compensate_on_page(&engine.page, &engine.records[i], NULL) == NO_LSN);
}

const Property page_properties[] = {
    {"kept_checksum_equals_full_one", kept_checksum_equals_full_one},
    {"page_damage_is_detected", page_damage_is_detected},
    {"page_matches_model", page_matches_model},
    {"old_versions_are_rebuilt", old_versions_are_rebuilt},
    {"undo_restores_rows", undo_restores_rows},
    {"undo_twice_equals_once", undo_twice_equals_once},
    {NULL},
};
