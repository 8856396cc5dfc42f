/* Telling an index which of its entries point at rows that nobody can see. */
#include "access_method.h"

#include "index/btree.h"
#include "page/buffer.h"
#include "recovery/restart.h"
#include "row/visibility.h"

/* Bottom-up deletion is a guess that holds an index page locked, so it reads few table pages. */
#define BOTTOM_UP_MAX_BLOCKS 6

/* The entries, consecutive once sorted, that point at one block. */
typedef struct BlockEntries
{
    int first;
    int count;
    int promising;
} BlockEntries;

typedef struct Deletion
{
    Relation relation;
    TM_IndexDeleteOp *request;
    TransactionId cutoff_xid;
    int freed_bytes;
} Deletion;

static int
compare_tids(const void *left, const void *right)
{
    return ItemPointerCompare(&((TM_IndexDelete *) left)->tid, &((TM_IndexDelete *) right)->tid);
}

static int
compare_promise(const void *left, const void *right)
{
    const BlockEntries *a = left;
    const BlockEntries *b = right;

    if (a->promising != b->promising)
        return b->promising - a->promising;
    return a->count != b->count ? b->count - a->count : a->first - b->first;
}

static int
group_by_block(TM_IndexDeleteOp *request, BlockEntries *blocks)
{
    TM_IndexDelete *entries = request->deltids;
    int count = 0;

    qsort(entries, request->ndeltids, sizeof(TM_IndexDelete), compare_tids);
    for (int i = 0; i < request->ndeltids; i++)
    {
        if (i == 0 || tid_block(&entries[i].tid) != tid_block(&entries[i - 1].tid))
            blocks[count++] = (BlockEntries){.first = i};
        blocks[count - 1].count++;
        blocks[count - 1].promising += request->status[entries[i].id].promising;
    }
    return count;
}

static void
check_block(Deletion *deletion, const BlockEntries *block)
{
    const TM_IndexDelete *entries = deletion->request->deltids + block->first;
    GlobalVisState *horizon = GlobalVisTestFor(deletion->relation);
    TablePage page = {0};

    page_pin(&page, deletion->relation, tid_block(&entries[0].tid), NULL);
    page_lock(&page, BUFFER_LOCK_SHARE);
    for (int i = 0; i < block->count; i++)
    {
        TM_IndexStatus *status = &deletion->request->status[entries[i].id];
        const char *row = page_row(page.data, tid_slot(&entries[i].tid));

        if (row && !status->knowndeletable && !visibility_is_dead(row, horizon))
            continue;
        status->knowndeletable = true;
        deletion->freed_bytes += status->freespace;

        /* An empty slot's purge has had its own conflict on the standbys. */
        if (row)
            horizon_raise_cutoff(&deletion->cutoff_xid, row_version(row));
    }
    page_release(&page);
}

static TransactionId
find_deletable(Relation relation, TM_IndexDeleteOp *request)
{
    Deletion deletion = {relation, request};
    BlockEntries *blocks;
    int count;
    int kept = 0;

    if (btree_request_is_vetted(request, &deletion.cutoff_xid))
        return deletion.cutoff_xid;
    restart_require();
    blocks = palloc(sizeof(BlockEntries) * request->ndeltids);
    count = group_by_block(request, blocks);
    if (request->bottomup)
        qsort(blocks, count, sizeof(BlockEntries), compare_promise);
    for (int i = 0; i < count; i++)
    {
        int freed_before = deletion.freed_bytes;

        check_block(&deletion, &blocks[i]);
        if (request->bottomup &&
            (i + 1 == BOTTOM_UP_MAX_BLOCKS || deletion.freed_bytes == freed_before ||
             deletion.freed_bytes >= request->bottomupfreespace))
            break;
    }
    pfree(blocks);

    for (int i = 0; i < request->ndeltids; i++)
        if (request->status[request->deltids[i].id].knowndeletable)
            request->deltids[kept++] = request->deltids[i];
    request->ndeltids = kept;
    return deletion.cutoff_xid;
}

void
index_delete_set_callbacks(TableAmRoutine *routine)
{
    routine->index_delete_tuples = find_deletable;
}
