#include "page/dirty.h"

#include <fcntl.h>

#include "access/xlog.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "postmaster/bgwriter.h"
#include "storage/buf_internals.h"
#include "storage/fd.h"
#include "utils/wait_event.h"

#include "log/segment.h"

#define FILE_SLOTS 4096
#define MAX_FILES (FILE_SLOTS * 3 / 4)

/* An entry counts only while its buffer is dirty and still holds the page with this key. */
typedef struct BufferEntry
{
    pg_atomic_uint64 rec_lsn;
    uint64 key;
} BufferEntry;

typedef struct TouchedFile
{
    RelFileLocator file;
    Lsn touched_lsn; /* zero in a free slot */
} TouchedFile;

typedef struct TouchedFiles
{
    int count;
    Lsn overflow_lsn; /* the last touch of a file that found no room */
    TouchedFile slots[FILE_SLOTS];
} TouchedFiles;

typedef struct DirtyState
{
    TouchedFiles touched; /* under LOCK_APPEND */
    BufferEntry buffers[FLEXIBLE_ARRAY_MEMBER];
} DirtyState;

static DirtyState *state;

static inline bool
buffer_is_dirty(Buffer buffer)
{
    return (pg_atomic_read_u32(&GetBufferDescriptor(buffer - 1)->state) & BM_DIRTY) != 0;
}

static void
touch_file(TouchedFiles *set, RelFileLocator file, Lsn lsn)
{
    uint32 index = murmurhash32(file.relNumber + file.dbOid * 31) % FILE_SLOTS;

    while (set->slots[index].touched_lsn != NO_LSN &&
           !RelFileLocatorEquals(set->slots[index].file, file))
        index = (index + 1) % FILE_SLOTS;
    if (set->slots[index].touched_lsn == NO_LSN)
    {
        if (set->count == MAX_FILES)
        {
            set->overflow_lsn = Max(set->overflow_lsn, lsn);
            return;
        }
        set->count++;
        set->slots[index].file = file;
    }
    set->slots[index].touched_lsn = Max(set->slots[index].touched_lsn, lsn);
}

Lsn
dirty_page_rec_lsn(const TablePage *page)
{
    BufferEntry *entry = &state->buffers[page->buffer - 1];

    return buffer_is_dirty(page->buffer) && entry->key == page_key(page->file, page->block)
               ? pg_atomic_read_u64(&entry->rec_lsn)
               : NO_LSN;
}

bool
dirty_page_mark(const TablePage *page)
{
    bool was_in_table =
        page->durability != DURABILITY_PERMANENT || dirty_page_rec_lsn(page) != NO_LSN;

    /* Dirty first, entry second: dirty_page_get() clears the entry of a clean buffer. */
    buffer_ensure_dirty(page->buffer);
    return !was_in_table;
}

void
dirty_page_enter(const TablePage *page, Lsn rec_lsn)
{
    BufferEntry *entry = &state->buffers[page->buffer - 1];

    entry->key = page_key(page->file, page->block);
    pg_write_barrier();
    pg_atomic_write_u64(&entry->rec_lsn, rec_lsn);
    touch_file(&state->touched, page->file, rec_lsn);
}

static bool
dirty_page_get(Buffer buffer, DirtyPage *page)
{
    BufferEntry *entry = &state->buffers[buffer - 1];
    BufferDesc *descriptor = GetBufferDescriptor(buffer - 1);
    uint32 flags;
    bool current;

    page->rec_lsn = pg_atomic_read_u64(&entry->rec_lsn);
    if (page->rec_lsn == NO_LSN)
        return false;
    flags = LockBufHdr(descriptor);
    page->file = BufTagGetRelFileLocator(&descriptor->tag);
    page->block = descriptor->tag.blockNum;
    current = (flags & BM_DIRTY) && descriptor->tag.forkNum == MAIN_FORKNUM &&
              entry->key == page_key(page->file, page->block);

    /* Under the header lock, so that nobody dirties the buffer and trusts the entry meanwhile. */
    if (!current)
        pg_atomic_compare_exchange_u64(&entry->rec_lsn, &page->rec_lsn, NO_LSN);
    UnlockBufHdr(descriptor, flags);
    return current;
}

DirtyPage *
dirty_pages_copy(int *count)
{
    Size capacity = 256;
    DirtyPage *pages = palloc(sizeof(DirtyPage) * capacity);

    *count = 0;
    for (Buffer buffer = 1; buffer <= NBuffers; buffer++)
    {
        if (*count == capacity)
        {
            capacity *= 2;
            pages = repalloc_huge(pages, sizeof(DirtyPage) * capacity);
        }
        if (dirty_page_get(buffer, &pages[*count]))
            (*count)++;
    }
    return pages;
}

void
dirty_buffer_write(Buffer buffer)
{
    LockBuffer(buffer, BUFFER_LOCK_SHARE);
    FlushOneBuffer(buffer);
    UnlockReleaseBuffer(buffer);
}

static int
compare_places(const void *left, const void *right)
{
    const DirtyPage *a = left;
    const DirtyPage *b = right;
    int order = memcmp(&a->file, &b->file, sizeof(a->file));

    return order != 0 ? order : (a->block > b->block) - (a->block < b->block);
}

void
dirty_pages_sort(DirtyPage *pages, int count)
{
    qsort(pages, count, sizeof(DirtyPage), compare_places);
}

static int
compare_ages(const void *left, const void *right)
{
    Lsn a = ((const DirtyPage *) left)->rec_lsn;
    Lsn b = ((const DirtyPage *) right)->rec_lsn;

    return (a > b) - (a < b);
}

static DirtyPage *
copy_pages_before(Lsn lsn, int *old)
{
    int count;
    DirtyPage *pages = dirty_pages_copy(&count);

    *old = 0;
    for (int i = 0; i < count; i++)
        if (pages[i].rec_lsn < lsn)
            pages[(*old)++] = pages[i];
    return pages;
}

/* With a writeback context, the kernel is told to start on each page too. */
static void
write_pages(DirtyPage *pages, int count, WritebackContext *writeback)
{
    dirty_pages_sort(pages, count);
    for (int i = 0; i < count; i++)
    {
        Buffer buffer = page_pin_if_cached(pages[i].file, pages[i].block);
        BufferTag tag;

        if (BufferIsValid(buffer))
            dirty_buffer_write(buffer);
        InitBufferTag(&tag, &pages[i].file, MAIN_FORKNUM, pages[i].block);
        if (writeback)
            ScheduleBufferTagForWriteback(writeback, IOCONTEXT_NORMAL, &tag);
        CHECK_FOR_INTERRUPTS();
    }
}

void
dirty_pages_write_before(Lsn lsn)
{
    int count;
    DirtyPage *pages = copy_pages_before(lsn, &count);

    write_pages(pages, count, NULL);
    pfree(pages);
}

void
dirty_pages_write_share(Lsn lsn, int parts, int of_parts)
{
    int count;
    DirtyPage *pages = copy_pages_before(lsn, &count);
    WritebackContext writeback;

    qsort(pages, count, sizeof(DirtyPage), compare_ages);

    /* Left in the kernel's cache, all the shares would hit the disk at the checkpoint's sync. */
    WritebackContextInit(&writeback, &checkpoint_flush_after);
    write_pages(pages, (int) (((int64) count * parts + of_parts - 1) / of_parts), &writeback);
    IssuePendingWritebacks(&writeback, IOCONTEXT_NORMAL);
    pfree(pages);
}

/* False if there is no such file. */
static bool
sync_path(const char *path)
{
    int file = OpenTransientFile(path, O_RDWR | PG_BINARY);

    if (file < 0 && errno == ENOENT)
        return false;
    if (file < 0)
        ereport(ERROR, errcode_for_file_access(), errmsg("could not open file \"%s\": %m", path));
    pgstat_report_wait_start(WAIT_EVENT_DATA_FILE_SYNC);
    if (pg_fsync(file) != 0)
        ereport(data_sync_elevel(ERROR), errcode_for_file_access(),
                errmsg("could not fsync file \"%s\": %m", path));
    pgstat_report_wait_end();
    CloseTransientFile(file);
    return true;
}

void
dirty_file_sync(RelFileLocator file)
{
    RelPathStr first = relpathperm(file, MAIN_FORKNUM);
    char path[MAXPGPATH];

    strlcpy(path, first.str, sizeof(path));
    for (int segment = 1; sync_path(path); segment++)
        snprintf(path, sizeof(path), "%s.%d", first.str, segment);
}

static void
keep_touched_since(TouchedFiles *to, const TouchedFiles *from, Lsn lsn)
{
    for (int i = 0; i < FILE_SLOTS; i++)
        if (from->slots[i].touched_lsn >= lsn)
            touch_file(to, from->slots[i].file, from->slots[i].touched_lsn);
    if (from->overflow_lsn >= lsn)
        to->overflow_lsn = Max(to->overflow_lsn, from->overflow_lsn);
}

void
dirty_files_sync(Lsn begin_lsn, const DirtyPage *copy, int count)
{
    TouchedFiles *files = palloc(sizeof(TouchedFiles));

    shared_lock(LOCK_APPEND, LW_SHARED);
    *files = state->touched;
    shared_unlock(LOCK_APPEND);

    /* With too many files to remember, the server's checkpoint syncs them all. */
    if (files->overflow_lsn != NO_LSN)
        RequestCheckpoint(CHECKPOINT_IMMEDIATE | CHECKPOINT_FORCE | CHECKPOINT_WAIT);
    else
        for (int i = 0; i < FILE_SLOTS; i++)
            if (files->slots[i].touched_lsn != NO_LSN)
                dirty_file_sync(files->slots[i].file);

    /* A page that is still dirty will be written later, so its file stays in the set. */
    memset(files, 0, sizeof(TouchedFiles));
    for (int i = 0; i < count; i++)
        touch_file(files, copy[i].file, begin_lsn);
    shared_lock(LOCK_APPEND, LW_EXCLUSIVE);
    keep_touched_since(files, &state->touched, begin_lsn);
    state->touched = *files;
    shared_unlock(LOCK_APPEND);
    pfree(files);
}

static Size
area_size(void)
{
    return add_size(offsetof(DirtyState, buffers), mul_size(NBuffers, sizeof(BufferEntry)));
}

static void
area_attach(void *memory)
{
    state = memory;
    for (int i = 0; i < NBuffers; i++)
        pg_atomic_init_u64(&state->buffers[i].rec_lsn, NO_LSN);
}

const SharedArea dirty_area = {"walrec dirty page table", area_size, area_attach};
