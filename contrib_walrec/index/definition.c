#include "index/definition.h"

#include "access/sysattr.h"
#include "catalog/pg_am.h"
#include "optimizer/optimizer.h"
#include "utils/builtins.h"
#include "utils/syscache.h"

#include "index/same_for_all.h"

#define CACHE_SLOTS 256

/* The xmin of the catalog row tells an index from a dropped one that had its OID. */
typedef struct KnownIndex
{
    Oid index;
    TransactionId xmin;
    bool is_same_for_all;
} KnownIndex;

static KnownIndex known_indexes[CACHE_SLOTS];

bool
index_is_partial(Relation index)
{
    return !heap_attisnull(index->rd_indextuple, Anum_pg_index_indpred, NULL);
}

bool
index_has_expressions(Relation index)
{
    return index_is_partial(index) ||
           !heap_attisnull(index->rd_indextuple, Anum_pg_index_indexprs, NULL);
}

/* As stored, not as simplified: that runs the user's functions, which can be replaced. */
static Node *
stored_expressions(Relation index)
{
    static const AttrNumber columns[] = {Anum_pg_index_indexprs, Anum_pg_index_indpred};
    List *trees = NIL;
    HeapTuple row;

    if (!index_has_expressions(index))
        return NULL;
    row = SearchSysCache1(INDEXRELID, ObjectIdGetDatum(RelationGetRelid(index)));
    if (!HeapTupleIsValid(row))
        elog(ERROR, "cache lookup failed for index %u", RelationGetRelid(index));
    for (int i = 0; i < lengthof(columns); i++)
    {
        bool null;
        Datum tree = SysCacheGetAttr(INDEXRELID, row, columns[i], &null);

        if (!null)
            trees = lappend(trees, stringToNode(TextDatumGetCString(tree)));
    }
    ReleaseSysCache(row);
    return (Node *) trees;
}

static bool
is_same_for_all(Relation index)
{
    KnownIndex *known = &known_indexes[RelationGetRelid(index) % CACHE_SLOTS];
    TransactionId xmin = HeapTupleHeaderGetRawXmin(index->rd_indextuple->t_data);

    if (known->index != RelationGetRelid(index) || known->xmin != xmin)
    {
        bool answer = expression_is_same_for_all(stored_expressions(index));

        *known = (KnownIndex){RelationGetRelid(index), xmin, answer};
    }
    return known->is_same_for_all;
}

IndexKind
index_kind(Relation index)
{
    if (index->rd_rel->relam == BRIN_AM_OID)
        return INDEX_SUMMARY;
    if (index->rd_rel->relam != BTREE_AM_OID || index->rd_index->indisunique ||
        index->rd_index->indisexclusion ||
        (index_has_expressions(index) && !is_same_for_all(index)))
        return INDEX_ONE_ENTRY;
    return INDEX_MANY_ENTRIES;
}

List *
index_inputs(Relation index)
{
    Bitmapset *read = NULL;
    List *inputs = NIL;
    int member = -1;

    for (int i = 0; i < IndexRelationGetNumberOfAttributes(index); i++)
        if (index->rd_index->indkey.values[i] != 0)
            inputs = list_append_unique_int(inputs, index->rd_index->indkey.values[i]);
    pull_varattnos(stored_expressions(index), 1, &read);
    while ((member = bms_next_member(read, member)) >= 0)
        inputs = list_append_unique_int(inputs, member + FirstLowInvalidHeapAttributeNumber);
    return inputs;
}
