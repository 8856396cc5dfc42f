#include "recovery/wal_reset.h"

#include <fcntl.h>
#include <unistd.h>

#include "access/xlog_internal.h"
#include "common/controldata_utils.h"
#include "miscadmin.h"
#include "storage/fd.h"
#include "storage/ipc.h"

#include "log/flag.h"

#define IN_USE_FLAG "in_use"
#define RESET_FLAG_PREFIX "wal_reset_"

static ControlFileData
read_control_file(void)
{
    bool crc_matches;
    ControlFileData *file = get_controlfile(DataDir, &crc_matches);
    ControlFileData control = *file;

    pfree(file);
    return control;
}

/* pg_resetwal leaves a checkpoint at the start of a segment, with no record before it. */
static bool
wal_is_fresh(const ControlFileData *control)
{
    int segment_size = (int) control->xlog_seg_size;
    char path[MAXPGPATH];
    XLogRecord checkpoint;
    bool fresh;
    int file;

    if (control->state != DB_SHUTDOWNED ||
        XLogSegmentOffset(control->checkPoint, segment_size) != SizeOfXLogLongPHD)
        return false;
    XLogFilePath(path, control->checkPointCopy.ThisTimeLineID, control->checkPoint / segment_size,
                 segment_size);

    /* If the file cannot be read, the server will not start either. */
    file = OpenTransientFile(path, O_RDONLY | PG_BINARY);
    if (file < 0)
        return false;
    fresh = pread(file, &checkpoint, sizeof(checkpoint), SizeOfXLogLongPHD) == sizeof(checkpoint) &&
            XLogRecPtrIsInvalid(checkpoint.xl_prev);
    CloseTransientFile(file);
    return fresh;
}

static void
at_exit(int code, Datum unused)
{
    if (flag_is_raised(IN_USE_FLAG) && read_control_file().state == DB_SHUTDOWNED)
        flag_lower(IN_USE_FLAG);
}

void
wal_reset_at_start(void)
{
    static bool restarted = false;
    ControlFileData control;

    if (restarted)
        return;
    restarted = true;
    control = read_control_file();
    if (flag_is_raised(IN_USE_FLAG) && wal_is_fresh(&control) &&
        !TransactionIdIsValid(wal_reset_xid()))
        flag_raise(psprintf(RESET_FLAG_PREFIX "%u",
                            XidFromFullTransactionId(control.checkPointCopy.nextXid)));
    on_proc_exit(at_exit, 0);
}

void
wal_reset_note_use(void)
{
    if (!flag_is_raised(IN_USE_FLAG))
        flag_raise(IN_USE_FLAG);
}

TransactionId
wal_reset_xid(void)
{
    List *flags = flag_list(RESET_FLAG_PREFIX);
    TransactionId xid = InvalidTransactionId;

    if (flags != NIL)
        xid = strtoul((char *) linitial(flags) + strlen(RESET_FLAG_PREFIX), NULL, 10);
    list_free_deep(flags);
    return xid;
}

void
wal_reset_refuse(void)
{
    if (TransactionIdIsValid(wal_reset_xid()))
        ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg("walrec tables are closed, because the WAL was reset after a crash"),
                errdetail("They may hold changes that never committed, and lack some that did."),
                errhint("Restore the cluster from a backup, or start the server with "
                        "walrec.salvage and dump it."));
}
