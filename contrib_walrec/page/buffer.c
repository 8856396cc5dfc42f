#include "page/buffer.h"

#include "access/xlog.h"
#include "access/xlogutils.h"
#include "pgstat.h"
#include "storage/buf_internals.h"
#include "storage/smgr.h"
#include "utils/memutils.h"

#include "log/segment.h"
#include "page/checksum.h"
#include "page/lost.h"
#include "settings.h"

/* By buffer: the key of the page that was found whole there, less its top bit after redo. */
static uint64 *checked_shared;
static uint64 *checked_local;

/* The executor visits a row several times running; this spares it the buffer lookups. */
static Buffer recent_buffer = InvalidBuffer;
static uint64 recent_key;

static char *(*viewer)(const TablePage *page);

static inline uint64 *
checked_key(Buffer buffer)
{
    if (!BufferIsLocal(buffer))
        return &checked_shared[buffer - 1];
    if (checked_local == NULL)
        checked_local = MemoryContextAllocZero(TopMemoryContext, sizeof(uint64) * NLocBuffer);
    return &checked_local[-buffer - 1];
}

static inline BufferDesc *
descriptor_of(Buffer buffer)
{
    return BufferIsLocal(buffer) ? GetLocalBufferDescriptor(-buffer - 1)
                                 : GetBufferDescriptor(buffer - 1);
}

/*
 * A page can leave a buffer, be damaged on disk and come back to the same buffer, by a read that we
 * never see: a stream's, or pg_prewarm's. So a key counts only while BM_JUST_DIRTIED is set. The
 * server clears that flag whenever it fills or writes a buffer, and heeds it only during a write.
 */
static inline bool
has_key(Buffer buffer, uint64 key)
{
    if (!(pg_atomic_read_u32(&descriptor_of(buffer)->state) & BM_JUST_DIRTIED))
        return false;
    pg_read_barrier();
    return *checked_key(buffer) == key;
}

static void
set_key(Buffer buffer, uint64 key)
{
    BufferDesc *descriptor = descriptor_of(buffer);
    uint32 state = pg_atomic_read_u32(&descriptor->state);

    *checked_key(buffer) = key;
    if (state & BM_JUST_DIRTIED)
        return;
    if (BufferIsLocal(buffer))
        pg_atomic_unlocked_write_u32(&descriptor->state, state | BM_JUST_DIRTIED);
    else
    {
        state = LockBufHdr(descriptor);
        UnlockBufHdr(descriptor, state & BM_IO_IN_PROGRESS ? state : state | BM_JUST_DIRTIED);
    }
}

bool
page_is_checked(const TablePage *page)
{
    return has_key(page->buffer, page_key(page->file, page->block));
}

void
page_set_checked(const TablePage *page, bool checked)
{
    set_key(page->buffer, checked ? page_key(page->file, page->block) : 0);
}

bool
page_is_redone(const TablePage *page)
{
    return has_key(page->buffer, page_key(page->file, page->block) << 1 >> 1);
}

void
page_set_redone(const TablePage *page)
{
    set_key(page->buffer, page_key(page->file, page->block) << 1 >> 1);
}

static inline bool
pin_recent(TablePage *page)
{
    if (recent_key != page_key(page->file, page->block) ||
        BufferIsLocal(recent_buffer) != (page->durability == DURABILITY_TEMPORARY) ||
        !ReadRecentBuffer(page->file, MAIN_FORKNUM, page->block, recent_buffer))
        return false;
    page->buffer = recent_buffer;
    page->data = BufferGetPage(page->buffer);
    return true;
}

static inline void
adopt_buffer(TablePage *page, Buffer buffer)
{
    page->buffer = buffer;
    page->data = BufferGetPage(buffer);

    /* Two cache misses that would otherwise come one after the other, once the page is locked. */
    __builtin_prefetch(page->data);
    __builtin_prefetch(checked_key(buffer));
    if (page->block == P_NEW)
        page->block = BufferGetBlockNumber(buffer);
    recent_buffer = buffer;
    recent_key = page_key(page->file, page->block);
}

void
page_advise_on_damage(void *unused)
{
    if (geterrcode() == ERRCODE_DATA_CORRUPTED)
        errhint("walrec_verify() lists the damage. Rebuild the page with walrec_repair_page(), or "
                "restore the table from a backup.");
}

void
page_pin(TablePage *page, Relation relation, BlockNumber block, BufferAccessStrategy strategy)
{
    if (BufferIsValid(page->buffer) && page->block == block)
        return;
    page_unpin(page);
    page->file = relation->rd_locator;
    page->block = block;
    page->durability = relation_durability(relation);
    if (pin_recent(page))
    {
        pgstat_count_buffer_read(relation);
        pgstat_count_buffer_hit(relation);
    }
    else
    {
        ErrorContextCallback advice = {error_context_stack, page_advise_on_damage, NULL};

        error_context_stack = &advice;
        adopt_buffer(page, ReadBufferExtended(relation, MAIN_FORKNUM, block, RBM_NORMAL, strategy));
        error_context_stack = advice.previous;
    }
}

bool
page_pin_next(TablePage *page, Relation relation, ReadStream *stream, void **per_buffer_data)
{
    ErrorContextCallback advice = {error_context_stack, page_advise_on_damage, NULL};
    Buffer buffer;

    page_unpin(page);
    error_context_stack = &advice;
    buffer = read_stream_next_buffer(stream, per_buffer_data);
    error_context_stack = advice.previous;
    if (!BufferIsValid(buffer))
        return false;
    page->file = relation->rd_locator;
    page->block = BufferGetBlockNumber(buffer);
    page->durability = relation_durability(relation);
    adopt_buffer(page, buffer);
    return true;
}

static Buffer
look_up(RelFileLocator file, BlockNumber block)
{
    BufferTag tag;
    uint32 hash;
    int id;

    InitBufferTag(&tag, &file, MAIN_FORKNUM, block);
    hash = BufTableHashCode(&tag);
    LWLockAcquire(BufMappingPartitionLock(hash), LW_SHARED);
    id = BufTableLookup(&tag, hash);
    LWLockRelease(BufMappingPartitionLock(hash));
    return id >= 0 ? id + 1 : InvalidBuffer;
}

Buffer
page_pin_if_cached(RelFileLocator file, BlockNumber block)
{
    Buffer buffer = look_up(file, block);

    return BufferIsValid(buffer) && ReadRecentBuffer(file, MAIN_FORKNUM, block, buffer)
               ? buffer
               : InvalidBuffer;
}

const char *
page_likely_address(RelFileLocator file, BlockNumber block)
{
    Buffer buffer = look_up(file, block);

    if (!BufferIsValid(buffer))
        return NULL;
    __builtin_prefetch(GetBufferDescriptor(buffer - 1));
    return BufferGetPage(buffer);
}

static Buffer
read_temporary(const TablePage *page)
{
    Relation relation = CreateFakeRelcacheEntry(page->file);
    Buffer buffer;

    relation->rd_rel->relpersistence = RELPERSISTENCE_TEMP;
    relation->rd_backend = MyProcNumber;
    relation->rd_islocaltemp = true;
    fake_relation_reopen(relation);
    PG_TRY();
    {
        buffer = ReadBuffer(relation, page->block);
    }
    PG_FINALLY();
    {
        FreeFakeRelcacheEntry(relation);
    }
    PG_END_TRY();
    return buffer;
}

bool
page_pin_for_record(TablePage *page, const LogRecord *record)
{
    bool temporary = record->durability == DURABILITY_TEMPORARY;
    Buffer buffer;

    *page =
        (TablePage){.file = record->file, .block = record->block, .durability = record->durability};
    if (pin_recent(page))
        return true;
    buffer = temporary ? InvalidBuffer : page_pin_if_cached(page->file, page->block);
    if (!BufferIsValid(buffer))
    {
        SMgrRelation storage = smgropen(page->file, temporary ? MyProcNumber : INVALID_PROC_NUMBER);
        ErrorContextCallback advice = {error_context_stack, page_advise_on_damage, NULL};

        if (!smgrexists(storage, MAIN_FORKNUM) || page->block >= smgrnblocks(storage, MAIN_FORKNUM))
            return false;
        error_context_stack = &advice;
        buffer = temporary
                     ? read_temporary(page)
                     : ReadBufferWithoutRelcache(page->file, MAIN_FORKNUM, page->block, RBM_NORMAL,
                                                 NULL, page->durability == DURABILITY_PERMANENT);
        error_context_stack = advice.previous;
    }
    adopt_buffer(page, buffer);
    return true;
}

void
page_unpin(TablePage *page)
{
    if (BufferIsValid(page->buffer))
        ReleaseBuffer(page->buffer);
    page->buffer = InvalidBuffer;
}

const char *
page_fault(const char *data, BlockNumber block)
{
    uint8 version = data[PAGE_VERSION_OFFSET];

    if (!page_is_new(data) && (version < 1 || version > PAGE_FORMAT_VERSION))
        return psprintf("page has format version %u, but this build reads versions 1 to %u",
                        version, PAGE_FORMAT_VERSION);
    if (page_is_lost(data))
        return "page was missing when redo had changes for it";
    if (!page_is_whole(data, block))
        return "page does not match its checksum";
    if (page_lsn(data) >= log_insert_lsn() && !RecoveryInProgress() && !setting_salvage)
        return "page is newer than the end of the walrec log in \"" LOG_DIRECTORY "\"";
    return NULL;
}

static RelPathStr
path_of(const TablePage *page)
{
    return relpathbackend(
        page->file, page->durability == DURABILITY_TEMPORARY ? MyProcNumber : INVALID_PROC_NUMBER,
        MAIN_FORKNUM);
}

void
page_check(const TablePage *page)
{
    const char *fault = page_fault(page->data, page->block);
    const char *flag;

    if (fault)
        ereport(
            ERROR, errcode(ERRCODE_DATA_CORRUPTED),
            errmsg("cannot read block %u of walrec table file \"%s\": %s", page->block,
                   path_of(page).str, fault),
            errhint(
                "walrec_verify() lists the damage. Rebuild the page with walrec_repair_page(), restore from a backup, or install the walrec release that wrote the page."));
    flag = lost_file_flag_for(page->file, page->data);
    if (flag)
        ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg("walrec table file \"%s\" was missing when redo had changes for it",
                       path_of(page).str),
                errhint("Restore the table from a backup. To read it without those changes, "
                        "remove the file \"%s/%s\".",
                        LOG_DIRECTORY, flag));
    page_set_checked(page, true);
}

/* As the server does, in the buffer only. The lock is let go meanwhile, and then held as before. */
static void
zero_if_damaged(const TablePage *page, int mode)
{
    if (page_is_whole(page->data, page->block))
        return;
    LockBuffer(page->buffer, BUFFER_LOCK_UNLOCK);
    LockBuffer(page->buffer, BUFFER_LOCK_EXCLUSIVE);
    if (!page_is_whole(page->data, page->block))
    {
        ereport(WARNING, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg("invalid page in block %u of walrec table file \"%s\"; zeroing out page",
                       page->block, path_of(page).str));
        memset(page->data, 0, BLCKSZ);
    }
    LockBuffer(page->buffer, BUFFER_LOCK_UNLOCK);
    LockBuffer(page->buffer, mode);
}

static inline void
lock_and_check(const TablePage *page, int mode)
{
    LockBuffer(page->buffer, mode);
    if (likely(page_is_checked(page)))
        return;
    if (zero_damaged_pages)
        zero_if_damaged(page, mode);
    page_check(page);
}

void
page_set_viewer(char *(*view)(const TablePage *page))
{
    viewer = view;
}

static pg_noinline void
lock_and_view(TablePage *page, int mode)
{
    if (mode == BUFFER_LOCK_EXCLUSIVE)
        refuse_write_in_salvage();
    page->data = BufferGetPage(page->buffer);
    lock_and_check(page, mode);
    page->data = viewer(page);
}

void
page_lock(const TablePage *page, int mode)
{
    if (unlikely(viewer != NULL))
        lock_and_view(unconstify(TablePage *, page), mode);
    else
        lock_and_check(page, mode);
}

bool
page_try_lock(const TablePage *page)
{
    if (!ConditionalLockBuffer(page->buffer))
        return false;
    if (!page_is_checked(page))
        page_check(page);
    return true;
}

static Size
area_size(void)
{
    return mul_size(NBuffers, sizeof(uint64));
}

static void
area_attach(void *memory)
{
    checked_shared = memory;
}

const SharedArea buffer_area = {"walrec checked pages", area_size, area_attach};
