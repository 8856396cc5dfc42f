#include "index/rekey.h"

#include "access/genam.h"
#include "catalog/index.h"
#include "utils/memutils.h"

#include "index/prune.h"
#include "test_point.h"

/* An open index that the update concerns, and the new key if it needs an entry. */
typedef struct Addition
{
    Relation index;
    IndexKey *key;
} Addition;

/* Whether an entry that is equal to the new key, but not identical, is in the way. */
static bool
meets_lookalike(Rekey *rekey, Relation table, const Addition *addition, const IndexKey *old_key,
                ItemPointerData tid, bool marked)
{
    if (!btree_has_lookalikes(addition->index))
        return false;
    if (old_key && keys_compare(addition->index, old_key, addition->key) == 0)
        return true;
    rekey->needs_same_entries = true;
    return marked &&
           btree_probe(table, addition->index, addition->key, tid, false).match == ENTRY_ONLY_EQUAL;
}

/* False if this index makes the row move. */
static bool
plan_index(Rekey *rekey, Relation table, Addition *addition, HeapTuple old, HeapTuple new,
           bool marked)
{
    Relation index = addition->index;
    IndexKey *old_key;
    IndexKey *new_key;

    /*
     * A concurrent build finds missing entries by TID alone. And the old row may be one that the
     * expressions of an invalid index fail on.
     */
    if (!index->rd_index->indisvalid || !index->rd_index->indisready)
        return false;
    old_key = key_of_row(table, index, old);
    new_key = key_of_row(table, index, new);
    if (keys_identical(old_key, new_key))
        return true;

    /*
     * SET TABLESPACE gives a table a new file and leaves its indexes theirs. A rollback would drop
     * the mark with that file, and keep the entry.
     */
    if (table->rd_firstRelfilelocatorSubid != InvalidSubTransactionId)
        return false;
    rekey->marks = true;
    addition->key = new_key;
    if (index_kind(index) != INDEX_MANY_ENTRIES)
        return index_kind(index) == INDEX_SUMMARY;
    return !new_key || !meets_lookalike(rekey, table, addition, old_key, old->t_self, marked);
}

void
rekey_plan(Rekey *rekey, Relation table, const List *indexes, HeapTuple old, HeapTuple new,
           bool marked)
{
    MemoryContext outer;

    rekey->memory =
        AllocSetContextCreate(CurrentMemoryContext, "walrec new keys", ALLOCSET_DEFAULT_SIZES);
    outer = MemoryContextSwitchTo(rekey->memory);
    rekey->stays = true;
    for (int i = 0; rekey->stays && i < list_length(indexes); i++)
    {
        Addition *addition = palloc0(sizeof(Addition));

        addition->index = index_open(list_nth_oid(indexes, i), RowExclusiveLock);
        rekey->additions = lappend(rekey->additions, addition);
        rekey->stays = plan_index(rekey, table, addition, old, new, marked);
    }
    MemoryContextSwitchTo(outer);
    test_point(POINT_REKEY_AFTER_PLAN);
}

/* Only the row's writer adds entries for it, so none can come between probe and insert. */
static bool
btree_needs_entry(Relation table, const Addition *addition, ItemPointerData tid)
{
    Probe probe = btree_probe(table, addition->index, addition->key, tid, true);

    if (probe.match == ENTRY_ONLY_EQUAL)
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("index \"%s\" has keys that are equal but not identical",
                       RelationGetRelationName(addition->index)),
                errdetail("The \"equalimage\" function of its operator class says otherwise."),
                errhint("Correct the operator class, or turn walrec.indexed_in_place off."));
    if (probe.match == ENTRY_ABSENT && probe.leaf_is_full)
        prune_full_leaf(table, addition->index, probe.leaf);
    return probe.match == ENTRY_ABSENT;
}

static void
add_entry(Relation table, const Addition *addition, ItemPointerData tid)
{
    Relation index = addition->index;
    IndexInfo *info = NULL; /* a B-tree has no use for it */
    Datum values[INDEX_MAX_KEYS];
    bool nulls[INDEX_MAX_KEYS];

    if (index_kind(index) == INDEX_SUMMARY)
        info = BuildIndexInfo(index);
    else if (!btree_needs_entry(table, addition, tid))
        return;
    key_unpack(addition->key, values, nulls);
    index_insert(index, values, nulls, &tid, table, UNIQUE_CHECK_NO, false, info);
    if (info)
        index_insert_cleanup(index, info);
}

void
rekey_add_entries(const Rekey *rekey, Relation table, ItemPointerData tid)
{
    MemoryContext outer = MemoryContextSwitchTo(rekey->memory);

    test_point(POINT_REKEY_BEFORE_ENTRIES);
    for (int i = 0; i < list_length(rekey->additions); i++)
    {
        const Addition *addition = list_nth(rekey->additions, i);

        if (addition->key)
            add_entry(table, addition, tid);
    }
    MemoryContextSwitchTo(outer);
}

void
rekey_end(Rekey *rekey)
{
    for (int i = 0; i < list_length(rekey->additions); i++)
        index_close(((Addition *) list_nth(rekey->additions, i))->index, RowExclusiveLock);
    if (rekey->memory)
        MemoryContextDelete(rekey->memory);
}
