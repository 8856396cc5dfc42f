/*
 * Whole rows for a log record, which holds only the bytes that changed. They come from the row's
 * chain, or, for a version that undo has taken off it, from an earlier version and after images.
 */
#ifndef WALREC_INSPECT_REBUILD_H
#define WALREC_INSPECT_REBUILD_H

#include "log/record.h"

#include "utils/rel.h"

/* A body of size zero did not exist, or can no longer be rebuilt. */
typedef struct RowChange
{
    Bytes before;
    Bytes after;
} RowChange;

/* Remembers rows, so that reading the log in order takes each from the version before. */
typedef struct RowCache RowCache;

extern RowCache *rebuild_create_cache(void);

/* For an UPDATE, LOAD or CLR of one row. The bodies are palloc'd. */
extern RowChange rebuild_change(RowCache *cache, Relation relation, const LogRecord *record);

#endif
