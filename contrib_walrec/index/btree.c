#include "index/btree.h"

#include "access/nbtree.h"
#include "catalog/pg_type.h"
#include "storage/predicate.h"
#include "utils/memutils.h"

StaticAssertDecl(MaxTIDsPerBTreePage <= LEAF_MAX_ENTRIES, "a leaf's entries must fit in a Leaf");

/* The request that is on its way to the table's callback. No error can come between the two. */
static const TM_IndexDeleteOp *vetted_request;
static TransactionId vetted_cutoff_xid;

/* The B-tree copies keys if it has this workspace, and frees it when the scan ends. */
void
btree_keep_keys(IndexScanDesc scan)
{
    BTScanOpaque state = scan->opaque;

    if (state->currTuples != NULL)
        return;
    state->currTuples = MemoryContextAlloc(GetMemoryChunkContext(state), (Size) 2 * BLCKSZ);
    state->markTuples = state->currTuples + BLCKSZ;
}

IndexTuple
btree_scan_entry(IndexScanDesc scan, BlockNumber *leaf)
{
    BTScanOpaque state = scan->opaque;
    BTScanPos position = &state->currPos;
    BTScanPosItem *item = NULL;

    if (state->currTuples && BTScanPosIsValid(*position) &&
        position->itemIndex >= position->firstItem && position->itemIndex <= position->lastItem)
        item = &position->items[position->itemIndex];
    if (item == NULL || !ItemPointerEquals(&item->heapTid, &scan->xs_heaptid))
        elog(ERROR, "walrec cannot find the current entry of a scan of index \"%s\"",
             RelationGetRelationName(scan->indexRelation));
    *leaf = position->currPage;
    return (IndexTuple) (state->currTuples + item->tupleOffset);
}

/* A scan that lets go of its leaf notes the position, to tell later if the leaf has changed. */
XLogRecPtr
btree_scan_position(IndexScanDesc scan)
{
    const BTScanPosData *position;

    if (scan == NULL || scan->indexRelation->rd_rel->relam != BTREE_AM_OID)
        return InvalidXLogRecPtr;
    position = &((BTScanOpaque) scan->opaque)->currPos;
    return BTScanPosIsValid(*position) && !BTScanPosIsPinned(*position) ? position->lsn
                                                                        : InvalidXLogRecPtr;
}

/*
 * The server calls these two types free of lookalikes although 'a' equals 'a ', and in older
 * catalogs although a day equals 24 hours. That does deduplication no harm.
 */
bool
btree_has_lookalikes(Relation index)
{
    bool has_tid_order;
    bool equal_means_identical;

    _bt_metaversion(index, &has_tid_order, &equal_means_identical);
    for (int i = 0; i < IndexRelationGetNumberOfKeyAttributes(index); i++)
        if (index->rd_opcintype[i] == BPCHAROID || index->rd_opcintype[i] == INTERVALOID)
            return true;
    return !equal_means_identical;
}

static inline int
tid_count(IndexTuple tuple)
{
    return BTreeTupleIsPosting(tuple) ? BTreeTupleGetNPosting(tuple) : 1;
}

static inline ItemPointer
nth_tid(IndexTuple tuple, int n)
{
    return BTreeTupleIsPosting(tuple) ? BTreeTupleGetPostingN(tuple, n) : &tuple->t_tid;
}

static EntryMatch
match_on_leaf(Relation index, BTInsertState wanted)
{
    Page page = BufferGetPage(wanted->buf);
    OffsetNumber offset = _bt_binsrch_insert(index, wanted);
    IndexTuple found;
    bool has_tid = false;

    if (offset > PageGetMaxOffsetNumber(page) ||
        _bt_compare(index, wanted->itup_key, page, offset) != 0)
        return ENTRY_ABSENT;
    found = (IndexTuple) PageGetItem(page, PageGetItemId(page, offset));
    for (int i = 0; i < tid_count(found) && !has_tid; i++)
        has_tid = ItemPointerEquals(nth_tid(found, i), &wanted->itup->t_tid);

    /* The server kills the entries of dead rows only. Scans pass over them, so they are no use. */
    if (!has_tid || ItemIdIsDead(PageGetItemId(page, offset)))
        return ENTRY_ABSENT;
    return keys_identical(key_of_entry(index, found), key_of_entry(index, wanted->itup))
               ? ENTRY_IDENTICAL
               : ENTRY_ONLY_EQUAL;
}

Probe
btree_probe(Relation table, Relation index, const IndexKey *key, ItemPointerData tid,
            bool for_insert)
{
    Probe probe = {ENTRY_ABSENT, InvalidBlockNumber, false};
    BTInsertStateData wanted = {0};
    Datum values[INDEX_MAX_KEYS];
    bool nulls[INDEX_MAX_KEYS];

    key_unpack(key, values, nulls);
    wanted.itup = index_form_tuple(RelationGetDescr(index), values, nulls);
    wanted.itup->t_tid = tid;
    wanted.itemsz = MAXALIGN(IndexTupleSize(wanted.itup));
    wanted.itup_key = _bt_mkscankey(index, wanted.itup);
    if (!wanted.itup_key->heapkeyspace)
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("index \"%s\" has a format from before PostgreSQL 12",
                       RelationGetRelationName(index)),
                errhint("REINDEX it."));

    _bt_search(index, SINCE_16(table, ) wanted.itup_key, &wanted.buf, BT_READ BEFORE_17(, NULL));
    if (!BufferIsValid(wanted.buf))
        return probe;
    probe.match = match_on_leaf(index, &wanted);
    probe.leaf = BufferGetBlockNumber(wanted.buf);
    probe.leaf_is_full = PageGetFreeSpace(BufferGetPage(wanted.buf)) < wanted.itemsz;
    if (for_insert && probe.match == ENTRY_IDENTICAL)
        CheckForSerializableConflictIn(index, NULL, probe.leaf);
    _bt_relbuf(index, wanted.buf);
    return probe;
}

BlockNumber
btree_first_leaf(Relation index)
{
    Buffer buffer = _bt_get_endpoint(index, 0, false BEFORE_17(, NULL));
    BlockNumber block;

    if (!BufferIsValid(buffer))
        return InvalidBlockNumber;
    block = BufferGetBlockNumber(buffer);
    _bt_relbuf(index, buffer);
    return block;
}

static Buffer
lock_block(Relation index, BlockNumber block, BufferAccessStrategy strategy, int access)
{
    Buffer buffer = ReadBufferExtended(index, MAIN_FORKNUM, block, RBM_NORMAL, strategy);

    _bt_lockbuf(index, buffer, access);
    _bt_checkpage(index, buffer);
    return buffer;
}

static int
list_entries(Page page, Entry *entries)
{
    BTPageOpaque opaque = BTPageGetOpaque(page);
    int count = 0;

    if (!P_ISLEAF(opaque) || P_IGNORE(opaque))
        return 0;
    for (int offset = P_FIRSTDATAKEY(opaque); offset <= PageGetMaxOffsetNumber(page); offset++)
    {
        ItemId item = PageGetItemId(page, offset);
        IndexTuple tuple = (IndexTuple) PageGetItem(page, item);

        if (ItemIdIsDead(item))
            continue;
        if (count + tid_count(tuple) > LEAF_MAX_ENTRIES)
            ereport(ERROR, errcode(ERRCODE_INDEX_CORRUPTED),
                    errmsg("a B-tree leaf claims more entries than it has room for"));
        for (int i = 0; i < tid_count(tuple); i++)
            entries[count++] = (Entry){tuple, *nth_tid(tuple, i), offset};
    }
    return count;
}

void
btree_read_leaf(Relation index, BlockNumber block, BufferAccessStrategy strategy, Leaf *leaf)
{
    Buffer buffer = lock_block(index, block, strategy, BT_READ);
    BTPageOpaque opaque;

    memcpy(leaf->page.data, BufferGetPage(buffer), BLCKSZ);
    _bt_relbuf(index, buffer);
    opaque = BTPageGetOpaque(leaf->page.data);
    leaf->block = block;
    leaf->next = P_RIGHTMOST(opaque) ? InvalidBlockNumber : opaque->btpo_next;
    leaf->count = list_entries(leaf->page.data, leaf->entries);
}

/*
 * The B-tree kills entries by TID, which is right for all the entries of a dead row. But on its way
 * it asserts that a leaf has each TID once. So a server with assertions is spared the other cases.
 */
bool
btree_accepts_hint(IndexScanDesc scan)
{
    int occurrences = 0;

#ifdef USE_ASSERT_CHECKING
    BlockNumber block = ((BTScanOpaque) scan->opaque)->currPos.currPage;
    Buffer buffer = lock_block(scan->indexRelation, block, NULL, BT_READ);
    Page page = BufferGetPage(buffer);
    BTPageOpaque opaque = BTPageGetOpaque(page);
    int last = P_ISLEAF(opaque) && !P_IGNORE(opaque) ? PageGetMaxOffsetNumber(page) : 0;

    for (int offset = P_FIRSTDATAKEY(opaque); offset <= last; offset++)
    {
        IndexTuple tuple = (IndexTuple) PageGetItem(page, PageGetItemId(page, offset));

        for (int i = 0; i < tid_count(tuple); i++)
            occurrences += ItemPointerEquals(nth_tid(tuple, i), &scan->xs_heaptid);
    }
    _bt_relbuf(scan->indexRelation, buffer);
#endif
    return occurrences <= 1;
}

/* The null bitmap and the columns, which deduplication leaves as they are. */
static inline Size
key_size(IndexTuple tuple)
{
    return (BTreeTupleIsPosting(tuple) ? BTreeTupleGetPostingOffset(tuple)
                                       : IndexTupleSize(tuple)) -
           sizeof(IndexTupleData);
}

static bool
is_same_entry(const Entry *a, const Entry *b)
{
    return memcmp(&a->tid, &b->tid, sizeof(a->tid)) == 0 &&
           IndexTupleHasNulls(a->tuple) == IndexTupleHasNulls(b->tuple) &&
           key_size(a->tuple) == key_size(b->tuple) &&
           memcmp(a->tuple + 1, b->tuple + 1, key_size(a->tuple)) == 0;
}

/* The leaf may have gained, lost or merged entries since it was copied, but their order stands. */
static void
request_removal(const Removal *removal, Page page, Entry *present, TM_IndexDeleteOp *request)
{
    int count = list_entries(page, present);
    int next = 0;

    for (int i = 0; i < removal->count; i++)
    {
        const Entry *doomed = &removal->leaf->entries[removal->positions[i]];
        int id = request->ndeltids;
        int at = next;

        while (at < count && !is_same_entry(&present[at], doomed))
            at++;
        if (at == count)
            continue;
        next = at + 1;
        if (!removal->vet(removal->positions[i], removal->argument))
            continue;
        request->deltids[id] = (TM_IndexDelete){doomed->tid, (int16) id};
        request->status[id] = (TM_IndexStatus){present[at].offset, .knowndeletable = true};
        request->ndeltids++;
    }
}

int
btree_remove(Relation table, Relation index, const Removal *removal)
{
    Entry *present = palloc(sizeof(Entry) * LEAF_MAX_ENTRIES);
    TM_IndexDeleteOp request = {.irel = index,
                                .iblknum = removal->leaf->block,
                                .deltids = palloc(sizeof(TM_IndexDelete) * removal->count),
                                .status = palloc(sizeof(TM_IndexStatus) * removal->count)};
    Buffer buffer = lock_block(index, request.iblknum, NULL, BT_WRITE);

    request_removal(removal, BufferGetPage(buffer), present, &request);
    if (request.ndeltids > 0)
    {
        vetted_request = &request;
        vetted_cutoff_xid = removal->cutoff_xid;
        _bt_delitems_delete_check(index, buffer, table, &request);
        vetted_request = NULL;
    }
    _bt_relbuf(index, buffer);
    pfree(present);
    pfree(request.deltids);
    pfree(request.status);
    return request.ndeltids;
}

bool
btree_request_is_vetted(const TM_IndexDeleteOp *request, TransactionId *cutoff_xid)
{
    bool vetted = request == vetted_request;

    vetted_request = NULL;
    if (vetted)
        *cutoff_xid = vetted_cutoff_xid;
    return vetted;
}
