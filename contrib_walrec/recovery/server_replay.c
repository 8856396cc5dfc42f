#include "recovery/server_replay.h"

#include "access/xact.h"
#include "access/xlog_internal.h"
#include "commands/dbcommands_xlog.h"

static const ServerEvents *listener;
static void (*server_transaction_redo)(XLogReaderState *record);
static void (*server_database_redo)(XLogReaderState *record);

static void
tell_drops(const RelFileLocator *files, int count)
{
    for (int i = 0; i < count; i++)
        listener->dropped(files[i]);
}

static void
replay_transaction(XLogReaderState *record)
{
    uint8 info = XLogRecGetInfo(record);
    uint8 kind = info & XLOG_XACT_OPMASK;

    server_transaction_redo(record);
    if (kind == XLOG_XACT_COMMIT || kind == XLOG_XACT_COMMIT_PREPARED)
    {
        xl_xact_parsed_commit commit;

        ParseCommitRecord(info, (xl_xact_commit *) XLogRecGetData(record), &commit);
        tell_drops(commit.xlocators, commit.nrels);
    }
    else if (kind == XLOG_XACT_ABORT || kind == XLOG_XACT_ABORT_PREPARED)
    {
        xl_xact_parsed_abort abort;

        ParseAbortRecord(info, (xl_xact_abort *) XLogRecGetData(record), &abort);
        tell_drops(abort.xlocators, abort.nrels);
    }
    listener->replayed();
}

static void
replay_database(XLogReaderState *record)
{
    uint8 kind = XLogRecGetInfo(record) & XLR_RMGR_INFO_MASK;

    server_database_redo(record);
    if (kind == XLOG_DBASE_DROP)
    {
        const xl_dbase_drop_rec *drop = (xl_dbase_drop_rec *) XLogRecGetData(record);

        for (int i = 0; i < drop->ntablespaces; i++)
            listener->dropped((RelFileLocator){drop->tablespace_ids[i], drop->db_id, InvalidOid});
    }
    else if (kind == XLOG_DBASE_CREATE_FILE_COPY)
    {
        const xl_dbase_create_file_copy_rec *copy =
            (xl_dbase_create_file_copy_rec *) XLogRecGetData(record);

        if (copy->db_id != copy->src_db_id)
            listener->copied((RelFileLocator){copy->tablespace_id, copy->db_id, InvalidOid},
                             record->EndRecPtr);
    }
}

void
server_replay_listen(const ServerEvents *events)
{
    listener = events;
    server_transaction_redo = RmgrTable[RM_XACT_ID].rm_redo;
    server_database_redo = RmgrTable[RM_DBASE_ID].rm_redo;
    RmgrTable[RM_XACT_ID].rm_redo = replay_transaction;
    RmgrTable[RM_DBASE_ID].rm_redo = replay_database;
}
