/*
 * What the two checkpoint records hold. BEGIN_CHECKPOINT has the mode and the active xids.
 * END_CHECKPOINT has both tables, in as many chunks as they need, each naming the one before.
 */
#ifndef WALREC_RECOVERY_CHECKPOINT_RECORD_H
#define WALREC_RECOVERY_CHECKPOINT_RECORD_H

#include "page/dirty.h"
#include "txn/txn_table.h"

/* Stored on disk. */
typedef enum CheckpointMode
{
    CHECKPOINT_FUZZY,
    CHECKPOINT_NONQUIESCENT,
    CHECKPOINT_CACHE_CONSISTENT,
    CHECKPOINT_COMMIT_CONSISTENT,
    CHECKPOINT_MODE_COUNT
} CheckpointMode;

extern const char *const checkpoint_mode_names[CHECKPOINT_MODE_COUNT];

typedef struct CheckpointTables
{
    Lsn begin_lsn;
    TxnSummary *transactions;
    int transaction_count;
    DirtyPage *pages;
    int page_count;
} CheckpointTables;

/* Appends BEGIN_CHECKPOINT, and copies the transaction table as of that very LSN. */
extern void checkpoint_record_begin(CheckpointMode mode, CheckpointTables *tables);

/* Appends END_CHECKPOINT; returns the LSN of its last chunk. */
extern Lsn checkpoint_record_end(const CheckpointTables *tables);

/* The mode and active list of a BEGIN_CHECKPOINT. */
extern CheckpointMode checkpoint_record_read_begin(const LogRecord *record, ByteReader *xids);

/* One chunk's entries, palloc'd. Returns the LSN of the chunk before it, or NO_LSN. */
extern Lsn checkpoint_record_read_chunk(const LogRecord *record, CheckpointTables *tables);

#endif
