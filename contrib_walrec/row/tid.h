/*
 * The executor takes a TID to name one version, but here a row's versions share their TID, which
 * is the row's place. Where the statement's snapshot would name the wrong version, a tag in the
 * offset's high bits names the right one.
 *
 * A tag goes only where SQL cannot look: into the executor's own variable for the row that it is
 * changing, into the slot of a dirty scan, and into the OLD of a queued trigger event.
 */
#ifndef WALREC_ROW_TID_H
#define WALREC_ROW_TID_H

#include "compat.h"

#include "storage/itemptr.h"

typedef enum TidTag
{
    TAG_PLAIN,     /* the version the snapshot sees, deleted or not; LATEST if it sees none */
    TAG_LATEST,    /* the newest version that is committed or our own */
    TAG_CONFLICT,  /* the same, as ON CONFLICT found it: this very command may have written it */
    TAG_PRIOR,     /* the version before our own last write in place */
    TAG_EVENT = 64 /* PRIOR in a trigger event; the command's low bits are added to this */
} TidTag;

#define TAG_SHIFT 9

StaticAssertDecl(MaxHeapTuplesPerPage < 1 << TAG_SHIFT, "slot numbers must leave room for a tag");

static inline TidTag
tid_tag(const ItemPointerData *tid)
{
    return (TidTag) (tid->ip_posid >> TAG_SHIFT);
}

static inline TidTag
tid_event_tag(CommandId command)
{
    return (TidTag) (TAG_EVENT + command % TAG_EVENT);
}

static inline int
tid_slot(const ItemPointerData *tid)
{
    return tid->ip_posid & ((1 << TAG_SHIFT) - 1);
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
    return tid_make(tid_block(tid), tid_slot(tid) | (int) tag << TAG_SHIFT);
}

#endif
