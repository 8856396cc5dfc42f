#include "index/prune.h"

#include "miscadmin.h"
#include "storage/lmgr.h"
#include "storage/procarray.h"
#include "utils/memutils.h"

#include "test_point.h"
#include "txn/marks.h"

/* A row with fewer needed versions is read again for each of its entries. */
#define SHORT_ROW_STEPS 8

/* How many versions a row may gain between the judging and the removal. */
#define VETTING_STEPS 32

/* What a query spends on long rows in passing. VACUUM has its own limit. */
#define PASSING_BYTES ((int64) 256 * 1024)

#define SAMPLE_SIZE 16

/* The keys that a row needs entries for. */
typedef struct RowKeys
{
    ItemPointerData tid;
    bool decided;
    RowProgress progress;
    RowVersion seen; /* by all snapshots */
    int count;
    IndexKey **keys; /* in the order of keys_compare() */
} RowKeys;

typedef struct Vetting
{
    Pruner *pruner;
    TablePage page;
} Vetting;

Pruner *
prune_begin(Relation table, Relation index, TransactionId oldest_xmin, int64 long_row_bytes)
{
    MemoryContext memory =
        AllocSetContextCreate(CurrentMemoryContext, "walrec pruning", ALLOCSET_DEFAULT_SIZES);
    MemoryContext outer = MemoryContextSwitchTo(memory);
    Pruner *pruner = palloc(sizeof(Pruner));

    Assert(index_kind(index) == INDEX_MANY_ENTRIES);
    pruner->index = index;
    pruner->query = (NeededQuery){table, index_inputs(index), oldest_xmin};
    pruner->leaf_strategy = NULL;
    pruner->memory = memory;
    pruner->leaf_memory = AllocSetContextCreate(memory, "walrec leaf", ALLOCSET_DEFAULT_SIZES);
    pruner->long_rows = NULL;
    pruner->long_row_bytes = long_row_bytes;
    MemoryContextSwitchTo(outer);
    marks_note_oldest_xmin(table->rd_locator, oldest_xmin);
    return pruner;
}

void
prune_end(Pruner *pruner)
{
    MemoryContextDelete(pruner->memory);
}

void
prune_read_leaf(Pruner *pruner, BlockNumber block)
{
    MemoryContextReset(pruner->leaf_memory);
    btree_read_leaf(pruner->index, block, pruner->leaf_strategy, &pruner->leaf);
    pruner->cutoff_xid = InvalidTransactionId;
    for (int i = 0; i < pruner->leaf.count; i++)
        pruner->states[i] = ENTRY_IGNORED;
}

static int
compare_keys(const void *left, const void *right, void *index)
{
    return keys_compare(index, *(IndexKey *const *) left, *(IndexKey *const *) right);
}

static RowKeys
compute_keys(const Pruner *pruner, ItemPointerData tid, const Needed *needed)
{
    RowKeys row = {tid, false, {needed->header.lsn, needed->newest_lsn}, needed->seen};

    /* A dead row's entries are left to the server and to VACUUM, which go by TID. */
    if (!needed->complete || needed->versions == NIL)
        return row;
    row.keys = palloc(sizeof(IndexKey *) * list_length(needed->versions));
    for (int i = 0; i < list_length(needed->versions); i++)
    {
        IndexKey *key =
            key_of_row(pruner->query.table, pruner->index, list_nth(needed->versions, i));

        if (key)
            row.keys[row.count++] = key;
    }
    qsort_arg(row.keys, row.count, sizeof(IndexKey *), compare_keys, pruner->index);
    row.decided = true;
    return row;
}

/* Remembers the result, or else a row with n versions and n entries would cost n times n. */
static RowKeys
read_long_row(Pruner *pruner, TablePage *page, ItemPointerData tid)
{
    HASHCTL options = {
        .keysize = sizeof(tid), .entrysize = sizeof(RowKeys), .hcxt = pruner->memory};
    NeededQuery query = pruner->query;
    MemoryContext outer;
    RowKeys *remembered;
    Needed needed;

    if (pruner->long_rows == NULL)
        pruner->long_rows =
            hash_create("walrec long rows", 16, &options, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
    remembered = hash_search(pruner->long_rows, &tid, HASH_ENTER, NULL);
    remembered->decided = false;

    outer = MemoryContextSwitchTo(pruner->memory);
    query.max_bytes = pruner->long_row_bytes;
    needed = needed_versions(&query, page, tid);
    pruner->long_row_bytes -= (int64) needed.bytes;
    *remembered = compute_keys(pruner, tid, &needed);
    MemoryContextSwitchTo(outer);
    return *remembered;
}

static EntryState
judge_entry(Pruner *pruner, TablePage *page, int position)
{
    const Entry *entry = &pruner->leaf.entries[position];
    RowKeys *remembered =
        pruner->long_rows ? hash_search(pruner->long_rows, &entry->tid, HASH_FIND, NULL) : NULL;
    IndexKey *key;
    RowKeys row;

    if (remembered)
        row = *remembered;
    else
    {
        NeededQuery query = pruner->query;
        Needed needed;

        query.max_steps = SHORT_ROW_STEPS;
        query.only_if_marked = true;
        needed = needed_versions(&query, page, entry->tid);
        if (!(needed.header.flags & ROW_MARKED))
            return ENTRY_IGNORED;
        row = !needed.complete && pruner->long_row_bytes > 0
                  ? read_long_row(pruner, page, entry->tid)
                  : compute_keys(pruner, entry->tid, &needed);
    }
    if (!row.decided)
        return ENTRY_UNDECIDED;

    key = key_of_entry(pruner->index, entry->tuple);
    if (bsearch_arg(&key, row.keys, row.count, sizeof(IndexKey *), compare_keys, pruner->index))
        return ENTRY_NEEDED;
    pruner->progress[position] = row.progress;
    if (TransactionIdIsValid(row.seen.xid))
        horizon_raise_cutoff(&pruner->cutoff_xid, row.seen);
    return ENTRY_STALE;
}

static void
judge_suspects(void *argument)
{
    Pruner *pruner = argument;
    TablePage page = {0};

    for (int i = 0; i < pruner->leaf.count; i++)
    {
        if (pruner->states[i] != ENTRY_SUSPECT)
            continue;
        CHECK_FOR_INTERRUPTS();
        pruner->states[i] = ENTRY_UNDECIDED;
        pruner->states[i] = judge_entry(pruner, &page, i);
    }
    page_unpin(&page);
}

static int
count_state(const Pruner *pruner, EntryState state)
{
    int count = 0;

    for (int i = 0; i < pruner->leaf.count; i++)
        count += pruner->states[i] == state;
    return count;
}

int
prune_judge(Pruner *pruner)
{
    MemoryContext outer = MemoryContextSwitchTo(pruner->leaf_memory);
    int suspects = count_state(pruner, ENTRY_SUSPECT);

    /* An error leaves its entry undecided, and the next attempt goes on after it. */
    while (suspects > 0 &&
           !keys_attempt(pruner->query.table, pruner->index, judge_suspects, pruner) &&
           count_state(pruner, ENTRY_SUSPECT) < suspects)
        suspects = count_state(pruner, ENTRY_SUSPECT);
    MemoryContextSwitchTo(outer);
    return count_state(pruner, ENTRY_STALE);
}

/* Finding the judged version on the row's chain also shows that the slot still has the same row. */
static bool
is_still_stale(int position, void *argument)
{
    Vetting *vetting = argument;
    const Pruner *pruner = vetting->pruner;
    const Entry *entry = &pruner->leaf.entries[position];
    NeededQuery query = pruner->query;
    Needed newer;

    query.known_lsn = pruner->progress[position].newest_lsn;
    query.max_steps = VETTING_STEPS;
    newer = needed_versions(&query, &vetting->page, entry->tid);
    if (!(newer.header.flags & ROW_MARKED))
        return false;
    if (newer.header.lsn == pruner->progress[position].header_lsn)
        return true;
    for (int i = 0; newer.complete && i < list_length(newer.versions); i++)
    {
        HeapTuple version = list_nth(newer.versions, i);

        if (!key_is_inline(pruner->index, version) ||
            key_matches_entry(pruner->index, key_of_row(query.table, pruner->index, version),
                              entry->tuple))
            return false;
    }
    return newer.complete;
}

int
prune_remove(Pruner *pruner)
{
    MemoryContext outer = MemoryContextSwitchTo(pruner->leaf_memory);
    int positions[LEAF_MAX_ENTRIES];
    Vetting vetting = {pruner};
    Removal removal = {&pruner->leaf, positions, 0, pruner->cutoff_xid, is_still_stale, &vetting};
    int removed = 0;

    for (int i = 0; i < pruner->leaf.count; i++)
        if (pruner->states[i] == ENTRY_STALE)
            positions[removal.count++] = i;
    if (removal.count > 0)
    {
        test_point(POINT_PRUNE_BEFORE_REMOVAL);
        removed = btree_remove(pruner->query.table, pruner->index, &removal);
    }
    page_unpin(&vetting.page);
    MemoryContextSwitchTo(outer);
    return removed;
}

static Pruner *
begin_in_passing(Relation table, Relation index)
{
    return prune_begin(table, index, GetOldestNonRemovableTransactionId(table), PASSING_BYTES);
}

void
prune_full_leaf(Relation table, Relation index, BlockNumber block)
{
    Pruner *pruner = begin_in_passing(table, index);
    int stride;

    prune_read_leaf(pruner, block);
    stride = pruner->leaf.count / SAMPLE_SIZE + 1;
    for (int i = 0; i < pruner->leaf.count; i += stride)
        pruner->states[i] = ENTRY_SUSPECT;
    if (prune_judge(pruner) > 0)
    {
        for (int i = 0; i < pruner->leaf.count; i++)
            if (i % stride != 0)
                pruner->states[i] = ENTRY_SUSPECT;
        prune_judge(pruner);
        prune_remove(pruner);
    }
    prune_end(pruner);
}

static int
compare_sightings(const void *left, const void *right)
{
    const Sighting *a = left;
    const Sighting *b = right;

    if (a->leaf != b->leaf)
        return a->leaf < b->leaf ? -1 : 1;
    return memcmp(&a->tid, &b->tid, sizeof(a->tid));
}

/* Whoever holds a ShareLock, as amcheck may, counts on the index not changing. */
void
prune_sighted(Relation table, Relation index, Sighting *sightings, int count)
{
    Pruner *pruner;

    if (!ConditionalLockRelation(index, RowExclusiveLock))
        return;
    pruner = begin_in_passing(table, index);
    qsort(sightings, count, sizeof(Sighting), compare_sightings);
    for (int next = 0; next < count; next++)
    {
        if (next > 0 && sightings[next].leaf == sightings[next - 1].leaf)
            continue;
        prune_read_leaf(pruner, sightings[next].leaf);
        for (int i = 0; i < pruner->leaf.count; i++)
        {
            Sighting entry = {pruner->leaf.block, pruner->leaf.entries[i].tid};

            if (bsearch(&entry, sightings, count, sizeof(Sighting), compare_sightings))
                pruner->states[i] = ENTRY_SUSPECT;
        }
        prune_judge(pruner);
        prune_remove(pruner);
    }
    prune_end(pruner);
    UnlockRelation(index, RowExclusiveLock);
}
