#include "recovery/shutdown.h"

#include "miscadmin.h"
#include "replication/walsender.h"
#include "storage/fd.h"
#include "storage/proc.h"
#include "storage/procarray.h"
#include "utils/pidfile.h"

#include "txn/txn_table.h"

/* The postmaster keeps its state to itself, but writes it here before it signals anyone. */
bool
shutdown_is_under_way(void)
{
    FILE *file = AllocateFile("postmaster.pid", "r");
    char line[MAXPGPATH + 2];
    int number = 0;

    if (file == NULL)
        return false;
    while (number < LOCK_FILE_LINE_PM_STATUS && fgets(line, sizeof(line), file) != NULL)
        number++;
    FreeFile(file);
    return number == LOCK_FILE_LINE_PM_STATUS &&
           strncmp(line, PM_STATUS_STOPPING, strlen(PM_STATUS_STOPPING)) == 0;
}

/* Client backends have the first entries of the server's process table. */
static bool
has_clients(void)
{
    for (int i = 0; i < MaxConnections; i++)
        if (BackendPidGetProc(ProcGlobal->allProcs[i].pid) == &ProcGlobal->allProcs[i])
            return true;
    return false;
}

/* WAL senders have the last. They can run SQL, but are only stopped after the worker has gone. */
static bool
is_wal_sender(int pid)
{
    return BackendPidGetProc(pid) >= &ProcGlobal->allProcs[MaxBackends - max_wal_senders];
}

bool
shutdown_writers_are_gone(void)
{
    bool gone = !has_clients();

    shared_lock(LOCK_TRANSACTIONS, LW_SHARED);
    for (int i = 0; gone && i < txn_table_extent(); i++)
        gone = txn_table_entry(i)->state != TXN_ACTIVE || is_wal_sender(txn_table_entry(i)->pid);
    shared_unlock(LOCK_TRANSACTIONS);
    return gone;
}
