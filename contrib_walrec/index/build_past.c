#include "index/build_past.h"

#include "utils/memutils.h"

#include "index/needed.h"

struct BuildPast
{
    Relation index;
    IndexInfo *info;
    NeededQuery query;
    MemoryContext memory;
    List *histories; /* of the block's rows whose inputs differ: a list of versions each */
    int slot_count;
    OffsetNumber slots[PAGE_MAX_SLOTS];
};

BuildPast *
build_past_begin(Relation table, Relation index, IndexInfo *info, TransactionId oldest_xmin)
{
    BuildPast *past = palloc0(sizeof(BuildPast));

    past->index = index;
    past->info = info;
    past->query = (NeededQuery){table, key_inputs(index), oldest_xmin};
    past->memory =
        AllocSetContextCreate(CurrentMemoryContext, "walrec old keys", ALLOCSET_DEFAULT_SIZES);
    return past;
}

void
build_past_note(BuildPast *past, int slot)
{
    past->slots[past->slot_count++] = slot;
}

static void
compare_histories(void *argument)
{
    BuildPast *past = argument;
    Relation table = past->query.table;

    for (int i = 0; i < list_length(past->histories); i++)
    {
        List *versions = list_nth(past->histories, i);
        IndexKey *newest = key_of_row(table, past->index, linitial(versions));

        for (int j = 1; j < list_length(versions) && !past->info->ii_BrokenHotChain; j++)
            if (!keys_identical(newest, key_of_row(table, past->index, list_nth(versions, j))))
                past->info->ii_BrokenHotChain = true;
    }
}

/* A key that cannot be computed counts as another key. */
static void
check_histories(BuildPast *past)
{
    if (past->histories != NIL &&
        !keys_attempt(past->query.table, past->index, compare_histories, past))
        past->info->ii_BrokenHotChain = true;
    past->histories = NIL;
    MemoryContextReset(past->memory);
}

void
build_past_finish_block(BuildPast *past, BlockNumber block)
{
    MemoryContext outer = MemoryContextSwitchTo(past->memory);
    TablePage page = {0};

    for (int i = 0; i < past->slot_count && !past->info->ii_BrokenHotChain; i++)
    {
        Needed needed = needed_versions(&past->query, &page, tid_make(block, past->slots[i]));

        if (!needed.complete)
            past->info->ii_BrokenHotChain = true;
        else if (list_length(needed.versions) > 1)
            past->histories = lappend(past->histories, needed.versions);
        if (MemoryContextMemAllocated(past->memory, false) > ALLOCSET_DEFAULT_MAXSIZE)
            check_histories(past);
    }
    page_unpin(&page);
    check_histories(past);
    past->slot_count = 0;
    MemoryContextSwitchTo(outer);
}

void
build_past_end(BuildPast *past)
{
    MemoryContextDelete(past->memory);
    list_free(past->query.inputs);
    pfree(past);
}
