/* Read streams for the servers that have none: each block is read when it is asked for. */
#include "compat.h"

#if PG_VERSION_NUM < 170000

struct ReadStream
{
    Relation relation;
    ForkNumber fork;
    BufferAccessStrategy strategy;
    ReadStreamBlockNumberCB choose_block;
    void *argument;
    uint64 per_buffer_data[FLEXIBLE_ARRAY_MEMBER];
};

ReadStream *
read_stream_begin_relation(int flags, BufferAccessStrategy strategy, Relation relation,
                           ForkNumber fork, ReadStreamBlockNumberCB choose_block, void *argument,
                           size_t per_buffer_data_size)
{
    ReadStream *stream = palloc(sizeof(ReadStream) + per_buffer_data_size);

    *stream = (ReadStream){relation, fork, strategy, choose_block, argument};
    return stream;
}

Buffer
read_stream_next_buffer(ReadStream *stream, void **per_buffer_data)
{
    BlockNumber block = stream->choose_block(stream, stream->argument, stream->per_buffer_data);

    if (block == InvalidBlockNumber)
        return InvalidBuffer;
    if (per_buffer_data)
        *per_buffer_data = stream->per_buffer_data;
    return ReadBufferExtended(stream->relation, stream->fork, block, RBM_NORMAL, stream->strategy);
}

#endif
