/*
 * The executor takes a TID to name one version, but here a row's versions share their TID. Tags
 * in the offset's high bits tell them apart. A tagged TID never reaches an index or a lock.
 */
#ifndef WALREC_ROW_TID_H
#define WALREC_ROW_TID_H

#include "compat.h"

#include "storage/itemptr.h"

typedef enum TidTag
{
    TAG_PLAIN = 0,       /* the version the snapshot sees, deleted or not; LATEST if it sees none */
    TAG_LATEST = 0x8000, /* the newest version that is committed or our own */
    TAG_PRIOR = 0x4000   /* the version before our own last write in place */
} TidTag;

#define TAG_BITS (TAG_LATEST | TAG_PRIOR)

static inline TidTag
tid_tag(const ItemPointerData *tid)
{
    return tid->ip_posid & TAG_LATEST ? TAG_LATEST : (TidTag) (tid->ip_posid & TAG_PRIOR);
}

static inline int
tid_slot(const ItemPointerData *tid)
{
    return tid->ip_posid & ~TAG_BITS;
}

static inline BlockNumber
tid_block(const ItemPointerData *tid)
{
    return (BlockNumber) tid->ip_blkid.bi_hi << 16 | tid->ip_blkid.bi_lo;
}

static inline ItemPointerData
tid_make(BlockNumber block, int slot)
{
    return (ItemPointerData){{block >> 16, block & 0xFFFF}, slot};
}

static inline ItemPointerData
tid_with_tag(const ItemPointerData *tid, TidTag tag)
{
    return tid_make(tid_block(tid), tid_slot(tid) | (int) tag);
}

#endif
