/* Redo, from every state in which a crash can leave a page. Version n follows n records. */
#include "history.h"

#include "page/checksum.h"
#include "page/patch.h"

#define SECTOR_SIZE 512
#define TRIALS 8

static bool
is_version(const char *page, int version)
{
    return memcmp(page, engine_page_version(version), BLCKSZ) == 0;
}

/* A version at which one of these things happened. All of them did at the start. */
static int
random_version_where(const bool *happened)
{
    int version = engine.record_count - (int) random_up_to(engine.record_count);

    while (!happened[version])
        version--;
    return version;
}

/* The version that was synced last; its successor's record has the recLSN. */
static int
random_synced_version(void)
{
    return random_version_where(engine.written);
}

static void
mix_sectors(char *page, int oldest, int newest)
{
    bool only_two = random_percent(50);

    for (int offset = 0; offset < BLCKSZ; offset += SECTOR_SIZE)
    {
        int version = random_between(oldest, newest);

        if (only_two)
            version = random_percent(50) ? oldest : newest;
        memcpy(page + offset, engine_page_version(version) + offset, SECTOR_SIZE);
    }
}

static void
redo_repeats_history(void)
{
    PGAlignedBlock page = {0};

    history_run(NULL);
    for (int i = 0; i < engine.record_count; i++)
    {
        engine_replay(page.data, i, i + 1);
        CHECK(is_version(page.data, i + 1));
    }
}

static void
redo_twice_equals_once(void)
{
    PGAlignedBlock page;
    int first;
    int end;

    history_run(NULL);
    first = random_synced_version();
    end = random_between(first, engine.record_count);
    memcpy(page.data, engine_page_version(end), BLCKSZ);

    /* The pageLSN test never lets a whole page go back, which a standby's reader would see. */
    for (int i = first; i < end; i++)
    {
        engine_replay(page.data, i, i + 1);
        CHECK(is_version(page.data, end));
    }

    /* Without that test the result is the same, from the version that the records started at. */
    for (int i = first; i < end; i++)
        if (engine.records[i].reads_page)
            memcpy(page.data, engine_page_version(first), BLCKSZ);
    for (int i = first; i < end; i++)
        patch_apply(&engine.records[i], page.data);
    CHECK(is_version(page.data, end));
}

static void
only_real_versions_are_whole(void)
{
    PGAlignedBlock page;

    history_run(NULL);
    for (int trial = 0; trial < TRIALS; trial++)
    {
        int oldest = random_synced_version();
        bool is_real = false;

        mix_sectors(page.data, oldest, engine.record_count);
        for (int version = oldest; version <= engine.record_count; version++)
            is_real |= is_version(page.data, version);
        CHECK(page_is_whole(page.data, engine.page.block) == is_real);
    }
}

static void
any_mix_of_sectors_is_repaired(void)
{
    PGAlignedBlock page;

    history_run(NULL);
    for (int trial = 0; trial < TRIALS; trial++)
    {
        int oldest = random_synced_version();
        int newest = random_between(oldest, engine.record_count);
        int end = random_between(newest, engine.record_count);

        mix_sectors(page.data, oldest, newest);
        engine_redo(page.data, random_percent(50) ? oldest : random_between(0, oldest), end, end);
        CHECK(is_version(page.data, end));
    }
}

/* A standby or a backup may hold any versions from the server's redo pointer on. */
static void
replay_repairs_any_mix_of_sectors(void)
{
    PGAlignedBlock page;

    history_run(NULL);
    for (int trial = 0; trial < TRIALS; trial++)
    {
        int start = random_version_where(engine.redo_starts);
        int oldest = random_percent(50) ? start : random_between(start, engine.record_count);
        int newest = random_between(oldest, engine.record_count);
        int end = random_between(newest, engine.record_count);

        mix_sectors(page.data, oldest, newest);
        engine_replay(page.data, start, end);
        CHECK(is_version(page.data, end));
    }
}

/* Else the other properties would say nothing of records that read the page. */
static void
histories_move_bytes(void)
{
    int images = 0;
    int shifts_in_rows = 0;
    int compactions = 0;
    int shifts_of_rows = 0;

    for (int tries = 0;
         images == 0 || shifts_in_rows == 0 || compactions == 0 || shifts_of_rows == 0; tries++)
    {
        CHECK(tries < 1000);
        unit_begin_case(random_bits());
        history_run(NULL);
        for (const LogRecord *record = engine.records;
             record < engine.records + engine.record_count; record++)
        {
            images += record->type == RECORD_IMAGE;
            compactions += record->reads_page && record->type == RECORD_COMPACT;
            if (record->reads_page && record->type == RECORD_UPDATE)
                *(starts_by_shifting_rows(record) ? &shifts_of_rows : &shifts_in_rows) += 1;
        }
    }
}

/* A half-repaired page is written out, and that write is torn too. */
static void
tears_during_redo_are_repaired(void)
{
    PGAlignedBlock disk;
    PGAlignedBlock buffer;
    int oldest;

    history_run(NULL);
    oldest = random_synced_version();
    mix_sectors(disk.data, oldest, engine.record_count);
    for (int crashes = random_between(1, TRIALS); crashes > 0; crashes--)
    {
        buffer = disk;
        engine_redo(buffer.data, oldest, random_between(oldest, engine.record_count),
                    engine.record_count);
        for (int offset = 0; offset < BLCKSZ; offset += SECTOR_SIZE)
            if (random_percent(50))
                memcpy(disk.data + offset, buffer.data + offset, SECTOR_SIZE);
    }
    engine_redo(disk.data, oldest, engine.record_count, engine.record_count);
    CHECK(is_version(disk.data, engine.record_count));
}

/* Redo may overwrite damage, but must never give a wrong page a matching checksum. */
static void
redo_does_not_hide_damage(void)
{
    PGAlignedBlock page;
    int oldest;
    int offset;

    history_run(NULL);
    oldest = random_synced_version();
    mix_sectors(page.data, oldest, engine.record_count);
    offset = random_between(PAGE_FLAGS_OFFSET, BLCKSZ - 1);
    page.data[offset] ^= 1 << random_between(0, 7);
    engine_redo(page.data, oldest, engine.record_count, engine.record_count);
    CHECK(page_is_whole(page.data, engine.page.block) ==
          is_version(page.data, engine.record_count));
}

const Property recovery_properties[] = {
    {"redo_repeats_history", redo_repeats_history},
    {"redo_twice_equals_once", redo_twice_equals_once},
    {"only_real_versions_are_whole", only_real_versions_are_whole},
    {"any_mix_of_sectors_is_repaired", any_mix_of_sectors_is_repaired},
    {"replay_repairs_any_mix_of_sectors", replay_repairs_any_mix_of_sectors},
    {"histories_move_bytes", histories_move_bytes},
    {"tears_during_redo_are_repaired", tears_during_redo_are_repaired},
    {"redo_does_not_hide_damage", redo_does_not_hide_damage},
    {NULL},
};
