#include "txn/commands.h"

#include "log/read.h"

#define CACHE_SLOTS 1021
#define MAX_RISES 64

typedef struct CommandAt
{
    Lsn lsn;
    CommandId command;
} CommandAt;

static CommandAt cache[CACHE_SLOTS];

/* A ring of the latest records whose command was higher than any before it in the transaction. */
static CommandAt rises[MAX_RISES];
static uint64 rise_count;
static TransactionId rises_xid;

void
commands_note_record(Lsn lsn, TransactionId top_xid, CommandId command)
{
    cache[lsn % CACHE_SLOTS] = (CommandAt){lsn, command};
    if (top_xid != rises_xid)
    {
        rises_xid = top_xid;
        rise_count = 0;
    }
    if (rise_count == 0 || command > rises[(rise_count - 1) % MAX_RISES].command)
        rises[rise_count++ % MAX_RISES] = (CommandAt){lsn, command};
}

CommandId
version_command(RowVersion version)
{
    CommandAt *cached = &cache[version.lsn % CACHE_SLOTS];

    if (cached->lsn != version.lsn)
    {
        RecordBuffer buffer;
        LogRecord record;

        log_read(version.lsn, &record, &buffer);
        *cached = (CommandAt){version.lsn, record.cid};
    }
    return cached->command;
}

Lsn
commands_earlier_below(CommandId command)
{
    Lsn below = PG_UINT64_MAX;

    for (uint64 i = rise_count; i > 0 && rise_count - i < MAX_RISES; i--)
    {
        if (rises[(i - 1) % MAX_RISES].command < command)
            return below;
        below = rises[(i - 1) % MAX_RISES].lsn;
    }
    return NO_LSN;
}
