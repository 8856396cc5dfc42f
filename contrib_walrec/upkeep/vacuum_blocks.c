#include "upkeep/vacuum_blocks.h"

#include "access/visibilitymap.h"
#include "commands/vacuum.h"

#include "row/tid.h"

static BlockNumber
choose_from_table(ReadStream *stream, void *argument, void *in_map)
{
    VacuumBlocks *blocks = argument;

    while (blocks->next < blocks->end)
    {
        BlockNumber block = blocks->next++;

        *(bool *) in_map = VM_ALL_VISIBLE(blocks->relation, block, &blocks->map);
        if (!*(bool *) in_map || !blocks->skips_all_visible)
            return block;
    }
    return InvalidBlockNumber;
}

static BlockNumber
choose_from_tids(ReadStream *stream, void *argument, void *in_map)
{
    VacuumBlocks *blocks = argument;
    BlockNumber block;

    if (blocks->next == blocks->end)
        return InvalidBlockNumber;
    block = tid_block(&blocks->tids[blocks->next]);
    while (blocks->next < blocks->end && tid_block(&blocks->tids[blocks->next]) == block)
        blocks->next++;
    *(bool *) in_map = false;
    return block;
}

void
vacuum_blocks_begin_table(VacuumBlocks *blocks, Relation relation, BufferAccessStrategy strategy,
                          BlockNumber block_count, bool skip_all_visible)
{
    *blocks = (VacuumBlocks){
        .relation = relation, .end = block_count, .skips_all_visible = skip_all_visible};

    /* Not in batches, because the choice of a block may wait for a read of the map. */
    blocks->stream =
        read_stream_begin_relation(READ_STREAM_MAINTENANCE, strategy, relation, MAIN_FORKNUM,
                                   choose_from_table, blocks, sizeof(bool));
}

void
vacuum_blocks_begin_tids(VacuumBlocks *blocks, Relation relation, BufferAccessStrategy strategy,
                         const ItemPointerData *tids, int count)
{
    *blocks = (VacuumBlocks){.relation = relation, .end = count, .tids = tids};
    blocks->stream =
        read_stream_begin_relation(READ_STREAM_MAINTENANCE | READ_STREAM_USE_BATCHING, strategy,
                                   relation, MAIN_FORKNUM, choose_from_tids, blocks, sizeof(bool));
}

bool
vacuum_blocks_lock_next(VacuumBlocks *blocks, TablePage *page)
{
    void *in_map;

    vacuum_delay_point(false);
    if (!page_pin_next(page, blocks->relation, blocks->stream, &in_map))
        return false;
    blocks->in_map = *(bool *) in_map;
    page_lock(page, BUFFER_LOCK_EXCLUSIVE);
    return true;
}

void
vacuum_blocks_end(VacuumBlocks *blocks)
{
    read_stream_end(blocks->stream);
    if (BufferIsValid(blocks->map))
        ReleaseBuffer(blocks->map);
}
