/* The pages that a pass of VACUUM visits, in order, read ahead through a stream. */
#ifndef WALREC_UPKEEP_VACUUM_BLOCKS_H
#define WALREC_UPKEEP_VACUUM_BLOCKS_H

#include "page/buffer.h"

/* Must stay at one address from begin to end. */
typedef struct VacuumBlocks
{
    Relation relation;
    ReadStream *stream;
    uint32 next; /* a block, or an index into tids */
    uint32 end;
    const ItemPointerData *tids;
    bool skips_all_visible;
    Buffer map;
    bool in_map; /* whether the map called the last page all-visible, a moment before its lock */
} VacuumBlocks;

/* The first block_count blocks, less the all-visible ones if so asked. */
extern void vacuum_blocks_begin_table(VacuumBlocks *blocks, Relation relation,
                                      BufferAccessStrategy strategy, BlockNumber block_count,
                                      bool skip_all_visible);

/* The blocks of these TIDs, which are in order and stay as they are until the end. */
extern void vacuum_blocks_begin_tids(VacuumBlocks *blocks, Relation relation,
                                     BufferAccessStrategy strategy, const ItemPointerData *tids,
                                     int count);

/* Pays the cost delay, then pins the next page and locks it exclusively. False after the last. */
extern bool vacuum_blocks_lock_next(VacuumBlocks *blocks, TablePage *page);

extern void vacuum_blocks_end(VacuumBlocks *blocks);

#endif
