/* New rows that wait to be written together, a record for each page. */
#ifndef WALREC_ROW_BATCH_H
#define WALREC_ROW_BATCH_H

#include "row/write.h"

#define BATCH_MAX_ROWS 1000

typedef struct RowBatch
{
    InsertOptions options;
    MemoryContext memory; /* for the rows' tuples */
    int count;
    int written;
    Size bytes;
    NewRow rows[BATCH_MAX_ROWS];
} RowBatch;

/* The batch and its rows live under the current memory context. */
extern RowBatch *batch_create(const InsertOptions *options);
extern void batch_destroy(RowBatch *batch);

/* Takes a row whose tuple is in the batch's memory. Flush a full batch first. */
extern void batch_add(RowBatch *batch, NewRow row);
extern bool batch_is_full(const RowBatch *batch);

/* Writes the rows, whose tuples get their TIDs. After an error it can be called for the rest. */
extern void batch_write(RowBatch *batch, Relation relation);

/* Forgets the rows and frees their tuples. */
extern void batch_clear(RowBatch *batch);

/* Writes the rows and then clears the batch. */
extern void batch_flush(RowBatch *batch, Relation relation);

#endif
