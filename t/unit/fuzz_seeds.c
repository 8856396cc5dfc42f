/* Writes the fuzzers' first inputs: the pages and records of some random histories. */
#include "history.h"

#include "recovery/checkpoint_record.h"

#define HISTORIES 40
#define RECORDS_PER_HISTORY 6

static void
write_input(const char *folder, Bytes head, Bytes tail)
{
    static int written = 0;
    char path[MAXPGPATH];
    FILE *file;

    snprintf(path, sizeof(path), "%s/seed-%d", folder, written++);
    file = fopen(path, "w");
    CHECK(file != NULL);
    CHECK(fwrite(head.data, 1, head.size, file) == head.size);
    CHECK(fwrite(tail.data, 1, tail.size, file) == tail.size);
    CHECK(fclose(file) == 0);
}

int
main(int argc, char **argv)
{
    if (argc != 3)
    {
        fprintf(stderr, "usage: fuzz_seeds RECORD_FOLDER PAGE_FOLDER\n");
        return 2;
    }
    for (int seed = 1; seed <= HISTORIES; seed++)
    {
        TxnSummary txn = {FirstNormalTransactionId};
        DirtyPage dirty = {.block = seed};
        const char *page;

        unit_begin_case(seed);
        history_run(NULL);
        page = engine.page.data;
        write_input(argv[2], (Bytes){page, page_lower(page)},
                    (Bytes){page + page_upper(page), BLCKSZ - page_upper(page)});

        checkpoint_record_end(&(CheckpointTables){engine.end_lsn, &txn, 1, &dirty, 1});
        for (int i = Max(engine.record_count - RECORDS_PER_HISTORY, 0); i < engine.record_count;
             i++)
            write_input(argv[1], engine.encoded[i], (Bytes){"", 0});
    }
    return 0;
}
