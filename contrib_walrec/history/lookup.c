#include "history/lookup.h"

#include "catalog/pg_type_d.h"
#include "miscadmin.h"
#include "port/pg_bswap.h"
#include "storage/buffile.h"
#include "utils/memutils.h"
#include "utils/typcache.h"

#define BLOCK_PAIRS (BLCKSZ / sizeof(LookupPair))
#define SHARES_OF_WORK_MEM 4

struct Lookup
{
    MemoryContext memory;
    uint64 count;
    LookupPair *pairs; /* all of them; with a file, one block of it */
    uint64 capacity;
    bool out_of_order;

    Tuplesortstate *sort;
    BufFile *file;
    LookupPair *block_starts;
    uint64 loaded_block;
};

static inline int
compare_pairs(const void *left, const void *right)
{
    const LookupPair *a = left;
    const LookupPair *b = right;

    if (a->key != b->key)
        return a->key < b->key ? -1 : 1;
    return (a->value > b->value) - (a->value < b->value);
}

Lookup *
lookup_create(void)
{
    Lookup *lookup = palloc(sizeof(Lookup));

    *lookup =
        (Lookup){.memory = CurrentMemoryContext, .pairs = palloc(BLCKSZ), .capacity = BLOCK_PAIRS};
    return lookup;
}

/* The server sorts a pair as a UUID: sixteen bytes, the most significant first. */
static inline LookupPair
swap_byte_order(LookupPair pair)
{
    return (LookupPair){pg_hton64(pair.key), pg_hton64(pair.value)};
}

static void
add_to_sort(Lookup *lookup, LookupPair pair)
{
    pair = swap_byte_order(pair);
    tuplesort_putdatum(lookup->sort, PointerGetDatum(&pair), false);
}

static void
make_room(Lookup *lookup)
{
    int kilobytes = Max(work_mem / SHARES_OF_WORK_MEM, 64);
    Size doubled = 2 * lookup->capacity * sizeof(LookupPair);
    MemoryContext outer;

    if (doubled / 1024 <= kilobytes)
    {
        lookup->capacity *= 2;
        lookup->pairs = repalloc_huge(lookup->pairs, doubled);
        return;
    }
    outer = MemoryContextSwitchTo(lookup->memory);
    lookup->sort =
        tuplesort_begin_datum(UUIDOID, lookup_type_cache(UUIDOID, TYPECACHE_LT_OPR)->lt_opr,
                              InvalidOid, false, kilobytes, NULL, TUPLESORT_NONE);
    for (uint64 i = 0; i < lookup->count; i++)
        add_to_sort(lookup, lookup->pairs[i]);
    lookup->pairs = repalloc(lookup->pairs, BLCKSZ);
    MemoryContextSwitchTo(outer);
}

void
lookup_add(Lookup *lookup, uint64 key, uint64 value)
{
    LookupPair pair = {key, value};

    if (lookup->sort == NULL && lookup->count == lookup->capacity)
        make_room(lookup);
    if (lookup->sort)
        add_to_sort(lookup, pair);
    else
    {
        if (lookup->count > 0 && compare_pairs(&pair, &lookup->pairs[lookup->count - 1]) < 0)
            lookup->out_of_order = true;
        lookup->pairs[lookup->count] = pair;
    }
    lookup->count++;
}

static inline uint64
block_count(const Lookup *lookup)
{
    return (lookup->count + BLOCK_PAIRS - 1) / BLOCK_PAIRS;
}

static void
write_sorted(Lookup *lookup)
{
    Datum sorted;
    bool null;

    lookup->file = BufFileCreateTemp(false);
    lookup->block_starts = palloc(sizeof(LookupPair) * block_count(lookup));
    lookup->loaded_block = PG_UINT64_MAX;
    tuplesort_performsort(lookup->sort);
    for (uint64 i = 0; tuplesort_getdatum(lookup->sort, true, true, &sorted, &null, NULL); i++)
    {
        LookupPair pair = swap_byte_order(*(LookupPair *) DatumGetPointer(sorted));

        CHECK_FOR_INTERRUPTS();
        pfree(DatumGetPointer(sorted));
        if (i % BLOCK_PAIRS == 0)
            lookup->block_starts[i / BLOCK_PAIRS] = pair;
        BufFileWrite(lookup->file, &pair, sizeof(pair));
    }
    tuplesort_end(lookup->sort);
    lookup->sort = NULL;
}

void
lookup_sort(Lookup *lookup)
{
    MemoryContext outer = MemoryContextSwitchTo(lookup->memory);

    if (lookup->sort)
        write_sorted(lookup);
    else if (lookup->out_of_order)
        qsort(lookup->pairs, lookup->count, sizeof(LookupPair), compare_pairs);
    MemoryContextSwitchTo(outer);
}

uint64
lookup_count(const Lookup *lookup)
{
    return lookup->count;
}

/* Returns how many pairs the block has. */
static uint64
load_block(Lookup *lookup, uint64 block)
{
    uint64 count = Min(lookup->count - block * BLOCK_PAIRS, BLOCK_PAIRS);
    size_t size = count * sizeof(LookupPair);

    if (lookup->loaded_block != block && (BufFileSeekBlock(lookup->file, (long) block) != 0 ||
                                          BufFileRead(lookup->file, lookup->pairs, size) != size))
        ereport(ERROR, errcode(ERRCODE_IO_ERROR), errmsg("could not read a temporary file"));
    lookup->loaded_block = block;
    return count;
}

LookupPair
lookup_at(Lookup *lookup, uint64 index)
{
    Assert(index < lookup->count);
    if (lookup->file == NULL)
        return lookup->pairs[index];
    load_block(lookup, index / BLOCK_PAIRS);
    return lookup->pairs[index % BLOCK_PAIRS];
}

static uint64
count_below(const LookupPair *pairs, uint64 count, LookupPair bound)
{
    uint64 low = 0;

    while (low < count)
    {
        uint64 middle = (low + count) / 2;

        if (compare_pairs(&pairs[middle], &bound) < 0)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

uint64
lookup_find(Lookup *lookup, uint64 key, uint64 at_least)
{
    LookupPair bound = {key, at_least};
    LookupPair found;
    uint64 index;

    if (lookup->file == NULL)
        index = count_below(lookup->pairs, lookup->count, bound);
    else
    {
        uint64 block = Max(count_below(lookup->block_starts, block_count(lookup), bound), 1) - 1;

        index = block * BLOCK_PAIRS + count_below(lookup->pairs, load_block(lookup, block), bound);
    }
    if (index == lookup->count)
        return 0;
    found = lookup->file && index % BLOCK_PAIRS == 0 ? lookup->block_starts[index / BLOCK_PAIRS]
                                                     : lookup_at(lookup, index);
    return found.key == key ? found.value : 0;
}

void
lookup_close(Lookup *lookup)
{
    if (lookup->file)
        BufFileClose(lookup->file);
    lookup->file = NULL;
}
