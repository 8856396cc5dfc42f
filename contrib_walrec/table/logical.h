/*
 * Logical decoding. Our records hold changed bytes, not rows, so at wal_level=logical each change
 * is followed by a carrier with the rows that heap would have logged. None of it enters our log.
 */
#ifndef WALREC_TABLE_LOGICAL_H
#define WALREC_TABLE_LOGICAL_H

#include "compat.h"

#include "access/htup.h"
#include "replication/decode.h"
#include "utils/rel.h"

/* ends_batch: no later row needs the TOAST chunks that have been logged so far. */
extern void logical_insert(Relation relation, HeapTuple new, bool speculative, bool ends_batch);
extern void logical_speculation_ended(Relation relation, bool confirmed);
extern void logical_update(Relation relation, HeapTuple old, HeapTuple new, bool identity_changed);
extern void logical_delete(Relation relation, HeapTuple old);

extern void logical_decode(LogicalDecodingContext *context, XLogRecordBuffer *buffer);

#endif
