#include "index/build_past.h"

#include "access/xact.h"
#include "catalog/index.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "index/needed.h"
#include "txn/marks.h"

struct BuildPast
{
    Build build;
    bool adds_entries;
    NeededQuery query;
    MemoryContext memory;
    List *histories; /* of the block's rows whose inputs differ: a list of versions each */
    int slot_count;
    OffsetNumber slots[PAGE_MAX_SLOTS];
};

typedef struct OldKey
{
    const Build *build;
    HeapTuple version;
    int age; /* zero for the newest version */
    IndexKey *key;
} OldKey;

/* amcheck comes here too, and must be shown the newest versions alone. */
BuildPast *
build_past_begin(const Build *build)
{
    BuildPast *past = palloc0(sizeof(BuildPast));

    past->build = *build;
    past->adds_entries =
        index_kind(build->index) != INDEX_ONE_ENTRY &&
        (build->beside_writers || ReindexIsProcessingIndex(RelationGetRelid(build->index)));
    past->query = (NeededQuery){build->table, index_inputs(build->index), build->oldest_xmin};
    past->memory =
        AllocSetContextCreate(CurrentMemoryContext, "walrec old keys", ALLOCSET_DEFAULT_SIZES);
    marks_note_oldest_xmin(build->table->rd_locator, build->oldest_xmin);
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
    const BuildPast *past = argument;
    const Build *build = &past->build;

    for (int i = 0; i < list_length(past->histories); i++)
    {
        List *versions = list_nth(past->histories, i);
        IndexKey *newest = key_of_row(build->table, build->index, linitial(versions));

        for (int j = 1; j < list_length(versions) && !build->info->ii_BrokenHotChain; j++)
            if (!keys_identical(newest,
                                key_of_row(build->table, build->index, list_nth(versions, j))))
                build->info->ii_BrokenHotChain = true;
    }
}

/* A key that cannot be computed counts as another key. */
static void
check_histories(BuildPast *past)
{
    if (past->histories != NIL &&
        !keys_attempt(past->build.table, past->build.index, compare_histories, past))
        past->build.info->ii_BrokenHotChain = true;
    past->histories = NIL;
    MemoryContextReset(past->memory);
}

static void
compute_old_key(void *argument)
{
    OldKey *old = argument;
    IndexKey *key = key_of_row(old->build->table, old->build->index, old->version);

    for (int i = 0; key && i < key->count; i++)
        if (!key->columns[i].null && key->columns[i].length == -1)
            key->columns[i].value = PointerGetDatum(PG_DETOAST_DATUM_PACKED(key->columns[i].value));
    old->key = key;
}

/* Returns how many have a key. One whose key fails is older than the index, or not needed. */
static int
compute_old_keys(const Build *build, const List *versions, OldKey *keys)
{
    int count = 0;

    for (int age = 0; age < list_length(versions); age++)
    {
        OldKey *old = &keys[count];

        CHECK_FOR_INTERRUPTS();
        *old = (OldKey){build, list_nth(versions, age), age};
        if (IsInParallelMode())
            compute_old_key(old);
        else if (!keys_attempt(build->table, build->index, compute_old_key, old))
            build->info->ii_BrokenHotChain = true;
        count += old->key != NULL;
    }
    return count;
}

static int
compare_old_keys(const void *left, const void *right)
{
    const OldKey *a = left;
    const OldKey *b = right;
    int order = keys_compare(a->build->index, a->key, b->key);

    return order != 0 ? order : a->age - b->age;
}

/* The newest of equal keys gets the entry. Only one older than the index can differ from it. */
static int
drop_equal_keys(const Build *build, OldKey *keys, int count)
{
    int kept = 0;

    qsort(keys, count, sizeof(OldKey), compare_old_keys);
    for (int i = 0; i < count; i++)
    {
        if (kept == 0 || keys_compare(build->index, keys[kept - 1].key, keys[i].key) != 0)
            keys[kept++] = keys[i];
        else if (!keys_identical(keys[kept - 1].key, keys[i].key))
            build->info->ii_BrokenHotChain = true;
    }
    return kept;
}

static void
add_entries(const BuildPast *past, const List *versions, ItemPointerData tid)
{
    const Build *build = &past->build;
    OldKey *keys = palloc_extended(sizeof(OldKey) * list_length(versions), MCXT_ALLOC_HUGE);
    int count = compute_old_keys(build, versions, keys);

    if (index_kind(build->index) == INDEX_MANY_ENTRIES)
        count = drop_equal_keys(build, keys, count);

    /* The index may keep what it allocates here until the build ends. */
    MemoryContextSwitchTo(MemoryContextGetParent(past->memory));
    for (int i = 0; i < count; i++)
    {
        Datum values[INDEX_MAX_KEYS];
        bool nulls[INDEX_MAX_KEYS];

        /* Beside writers, an undo may have taken away the version that the build has indexed. */
        if (keys[i].age == 0 && !build->beside_writers)
            continue;
        key_unpack(keys[i].key, values, nulls);
        build->callback(build->index, &tid, values, nulls, false, build->callback_state);
    }
    MemoryContextSwitchTo(past->memory);
}

static void
finish_row(BuildPast *past, TablePage *page, ItemPointerData tid)
{
    MemoryContext outer = MemoryContextSwitchTo(past->memory);
    Needed needed;

    past->query.only_if_marked = past->build.info->ii_BrokenHotChain || past->build.beside_writers;
    needed = needed_versions(&past->query, page, tid);
    if (past->adds_entries && (needed.header.flags & ROW_MARKED))
    {
        if (!needed.complete)
            needed_report_lost(past->build.table);
        if (list_length(needed.versions) > 1 || past->build.beside_writers)
            add_entries(past, needed.versions, tid);
    }
    else if (!needed.complete)
        past->build.info->ii_BrokenHotChain = true;
    else if (list_length(needed.versions) > 1)
        past->histories = lappend(past->histories, needed.versions);
    if (MemoryContextMemAllocated(past->memory, false) > ALLOCSET_DEFAULT_MAXSIZE)
        check_histories(past);
    MemoryContextSwitchTo(outer);
}

void
build_past_finish_block(BuildPast *past, BlockNumber block)
{
    TablePage page = {0};
    MemoryContext outer;

    for (int i = 0; i < past->slot_count; i++)
        if (past->adds_entries || !past->build.info->ii_BrokenHotChain)
            finish_row(past, &page, tid_make(block, past->slots[i]));
    page_unpin(&page);
    past->slot_count = 0;
    outer = MemoryContextSwitchTo(past->memory);
    check_histories(past);
    MemoryContextSwitchTo(outer);
}

void
build_past_end(BuildPast *past)
{
    MemoryContextDelete(past->memory);
    list_free(past->query.inputs);
    pfree(past);
}
