#include "row/batch.h"

#include "utils/memutils.h"

#define BATCH_MAX_BYTES (256 * 1024)

RowBatch *
batch_create(const InsertOptions *options)
{
    RowBatch *batch = palloc(sizeof(RowBatch));

    memset(batch, 0, offsetof(RowBatch, rows));
    batch->options = *options;
    batch->memory =
        AllocSetContextCreate(CurrentMemoryContext, "walrec new rows", ALLOCSET_DEFAULT_SIZES);
    return batch;
}

void
batch_destroy(RowBatch *batch)
{
    MemoryContextDelete(batch->memory);
    pfree(batch);
}

void
batch_add(RowBatch *batch, NewRow row)
{
    Assert(batch->count < BATCH_MAX_ROWS);
    batch->rows[batch->count++] = row;
    batch->bytes += row.tuple->t_len;
}

bool
batch_is_full(const RowBatch *batch)
{
    return batch->count == BATCH_MAX_ROWS || batch->bytes >= BATCH_MAX_BYTES;
}

void
batch_write(RowBatch *batch, Relation relation)
{
    write_begin(relation);

    /* A record of one row names it, so that walrec_log() can show its values. */
    if (batch->count == 1)
    {
        write_row(relation, batch->rows, &batch->options);
        batch->written = 1;
    }
    while (batch->written < batch->count)
        batch->written += write_page_of_rows(relation, batch->rows + batch->written,
                                             batch->count - batch->written, &batch->options);
}

void
batch_clear(RowBatch *batch)
{
    batch->count = batch->written = 0;
    batch->bytes = 0;
    MemoryContextReset(batch->memory);
}

void
batch_flush(RowBatch *batch, Relation relation)
{
    batch_write(batch, relation);
    batch_clear(batch);
}
