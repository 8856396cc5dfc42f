#include "recovery/master.h"

#include "access/xlog.h"
#include "access/xlogrecovery.h"
#include "access/xlogutils.h"
#include "miscadmin.h"
#include "port/pg_crc32c.h"
#include "storage/fd.h"
#include "storage/smgr.h"

#include "log/carrier.h"

#define MASTER_MAGIC 0x57414C52

typedef struct MasterPage
{
    char server_header[SizeOfPageHeaderData];
    uint32 magic;
    uint32 version;
    Master master;
    pg_crc32c crc; /* of everything from the magic number on */
} MasterPage;

/* Under LOCK_MASTER. */
typedef struct MasterState
{
    bool loaded;
    bool outdated; /* the page has an older format version */
    Master master;
} MasterState;

static MasterState *state;

static pg_crc32c
master_crc(const MasterPage *page)
{
    pg_crc32c crc;

    INIT_CRC32C(crc);
    COMP_CRC32C(crc, &page->magic, offsetof(MasterPage, crc) - offsetof(MasterPage, magic));
    FIN_CRC32C(crc);
    return crc;
}

static char *
master_path(void)
{
    return pstrdup(relpathperm(log_file(LOG_MASTER_FILE_NUMBER), MAIN_FORKNUM).str);
}

static SMgrRelation
master_storage(void)
{
    return smgropen(log_file(LOG_MASTER_FILE_NUMBER), INVALID_PROC_NUMBER);
}

static Buffer
read_master_page(ReadBufferMode mode)
{
    return ReadBufferWithoutRelcache(log_file(LOG_MASTER_FILE_NUMBER), MAIN_FORKNUM, 0, mode, NULL,
                                     true);
}

static void
report_damage(const char *what)
{
    ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
            errmsg("the walrec master record in block 0 of \"%s\" is %s", master_path(), what),
            errhint(LOG_DAMAGE_HINT));
}

static Master
checked_master(const MasterPage *page)
{
    if (page->magic == MASTER_MAGIC && (page->version < 1 || page->version > MASTER_FORMAT_VERSION))
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("the walrec master record in block 0 of \"%s\" has format version %u, but "
                       "this build reads versions 1 to %u",
                       master_path(), page->version, MASTER_FORMAT_VERSION),
                errhint("Install the walrec release that wrote it, or restore from a backup."));
    if (page->magic != MASTER_MAGIC || page->crc != master_crc(page))
        report_damage("damaged");
    state->outdated = page->version < MASTER_FORMAT_VERSION;
    return page->master;
}

static void
adopt(const Master *master)
{
    state->master = *master;
    state->loaded = true;
    horizon_restore(master->horizon, master->settled_lsn);
    pg_atomic_write_u64(&log_bounds->oldest_lsn, master->oldest_lsn);
}

static void
explain_read_failure(void *unused)
{
    errcontext("reading the walrec master record");
    if (geterrcode() == ERRCODE_DATA_CORRUPTED)
        errhint(LOG_DAMAGE_HINT);
}

static void
load_from_disk(void)
{
    ErrorContextCallback context = {error_context_stack, explain_read_failure, NULL};
    PGAlignedBlock copy = {0};
    uint64 first_segment;
    uint64 last_segment;

    if (smgrexists(master_storage(), MAIN_FORKNUM) &&
        smgrnblocks(master_storage(), MAIN_FORKNUM) > 0)
    {
        Buffer buffer;

        error_context_stack = &context;
        buffer = read_master_page(RBM_NORMAL);
        error_context_stack = context.previous;
        LockBuffer(buffer, BUFFER_LOCK_SHARE);
        memcpy(copy.data, BufferGetPage(buffer), sizeof(MasterPage));
        UnlockReleaseBuffer(buffer);
    }

    /* The master record is durable before the first segment is made. */
    if (!PageIsNew(copy.data))
    {
        Master master = checked_master((const MasterPage *) copy.data);

        adopt(&master);
    }
    else if (segment_find_range(&first_segment, &last_segment))
        report_damage("missing");
}

bool
master_load(void)
{
    bool loaded;

    shared_lock(LOCK_MASTER, LW_EXCLUSIVE);
    if (!state->loaded)
        load_from_disk();
    loaded = state->loaded;
    shared_unlock(LOCK_MASTER);
    return loaded;
}

uint32
master_version_in(const char *data_directory)
{
    FILE *file = AllocateFile(psprintf("%s/%s", data_directory, master_path()), PG_BINARY_R);
    MasterPage page;
    bool found = file && fread(&page, sizeof(page), 1, file) == 1 && page.magic == MASTER_MAGIC;

    if (file)
        FreeFile(file);
    return found ? page.version : 0;
}

void
master_create(void)
{
    FullTransactionId next_xid = ReadNextFullTransactionId();
    Master master = {.redo_lsn = LOG_FIRST_LSN,
                     .oldest_lsn = LOG_FIRST_LSN,
                     .settled_lsn = LOG_FIRST_LSN,
                     .horizon = {LOG_FIRST_LSN, next_xid, InvalidFullTransactionId}};
    PGIOAlignedBlock zeros = {0};

    shared_lock(LOCK_MASTER, LW_EXCLUSIVE);
    if (!smgrexists(master_storage(), MAIN_FORKNUM))
        smgrcreate(master_storage(), MAIN_FORKNUM, false);
    smgrextend(master_storage(), MAIN_FORKNUM, 0, zeros.data, false);
    fsync_fname(LOG_DIRECTORY, true);
    fsync_fname("base", true);
    XLogFlush(master_write(&master));
    adopt(&master);
    shared_unlock(LOCK_MASTER);
}

Master
master_get(void)
{
    Master master;

    shared_lock(LOCK_MASTER, LW_SHARED);
    master = state->master;
    shared_unlock(LOCK_MASTER);
    return master;
}

Master
master_get_locked(void)
{
    Assert(LWLockHeldByMe(shared_locks[LOCK_MASTER]));
    return state->master;
}

Lsn
master_redo_lsn(void)
{
    return ((volatile MasterState *) state)->master.redo_lsn;
}

XLogRecPtr
master_write(const Master *master)
{
    Buffer buffer = read_master_page(RBM_ZERO_AND_LOCK);
    MasterPage *page = (MasterPage *) BufferGetPage(buffer);
    XLogRecPtr end;

    START_CRIT_SECTION();
    PageInit((Page) page, BLCKSZ, 0);
    ((PageHeader) page)->pd_lower = sizeof(MasterPage);
    page->magic = MASTER_MAGIC;
    page->version = MASTER_FORMAT_VERSION;
    page->master = *master;
    page->crc = master_crc(page);
    MarkBufferDirty(buffer);
    end = carrier_write_master(buffer);
    state->master = *master;
    state->outdated = false;
    END_CRIT_SECTION();
    UnlockReleaseBuffer(buffer);
    return end;
}

void
master_raise_version(void)
{
    shared_lock(LOCK_MASTER, LW_EXCLUSIVE);
    if (state->outdated)
    {
        Buffer buffer;

        master_write(&state->master);

        /* This flushes the WAL too. pg_upgrade --check reads the file while the server runs. */
        buffer = read_master_page(RBM_NORMAL);
        LockBuffer(buffer, BUFFER_LOCK_SHARE);
        FlushOneBuffer(buffer);
        UnlockReleaseBuffer(buffer);
    }
    shared_unlock(LOCK_MASTER);
}

Master
master_replay(XLogReaderState *carrier)
{
    Buffer buffer;
    Master master;

    shared_lock(LOCK_MASTER, LW_EXCLUSIVE);

    /* A standby's snapshots may be older than this horizon, but not than the one before it. */
    if (!state->loaded && reachedConsistency && InHotStandby)
        load_from_disk();
    buffer = carrier_replay_master(carrier);
    master = checked_master((const MasterPage *) BufferGetPage(buffer));
    UnlockReleaseBuffer(buffer);
    if (!state->loaded)
        adopt(&master);
    state->master = master;
    shared_unlock(LOCK_MASTER);
    return master;
}

static Size
area_size(void)
{
    return sizeof(MasterState);
}

static void
area_attach(void *memory)
{
    state = memory;
}

const SharedArea master_area = {"walrec master record", area_size, area_attach};
