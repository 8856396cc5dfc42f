#include "inspect/rebuild.h"

#include "log/read.h"
#include "page/buffer.h"
#include "page/patch.h"
#include "txn/version.h"

/* Keeps a record's cost bounded, however hot its row. */
#define MAX_STEPS_BACK 2000
#define MAX_UNDONE_VERSIONS 32
#define CACHED_ROWS 509

typedef struct CachedRow
{
    Lsn lsn;
    int slot;
    int size;
    RowBuffer body;
} CachedRow;

struct RowCache
{
    CachedRow rows[CACHED_ROWS];
};

static const Bytes unknown = {NULL, 0};

RowCache *
rebuild_create_cache(void)
{
    RowCache *cache = palloc(sizeof(RowCache));

    for (int i = 0; i < CACHED_ROWS; i++)
        cache->rows[i].slot = 0;
    return cache;
}

static CachedRow *
cache_place(RowCache *cache, const LogRecord *record)
{
    return &cache->rows[(page_key(record->file, record->block) * 31 + record->slot) % CACHED_ROWS];
}

/* Applies the record's after image to a scratch page that holds just the old row. */
static Bytes
body_after(const LogRecord *record, Bytes before)
{
    int offset = patch_stamped_row(record);
    uint16 size = ROW_BODY_OFFSET + before.size;
    pg_attribute_aligned(MAXIMUM_ALIGNOF) char scratch[2 * BLCKSZ] = {0};
    char *row = scratch + offset;

    if (offset < PAGE_HEADER_SIZE)
        return unknown;
    memcpy(row + ROW_SIZE_OFFSET, &size, sizeof(size));
    if (before.size > 0)
        memcpy(row + ROW_BODY_OFFSET, before.data, before.size);
    patch_apply_to_row(record, scratch);
    if (row_size(row) < ROW_HEADER_SIZE || row_size(row) > ROW_MAX_SIZE ||
        !body_is_sound(row_body(row)))
        return unknown;
    return bytes_copy(row_body(row));
}

/* The body of a version, if the row's chain still leads to it. */
static Bytes
body_from_chain(Relation relation, const LogRecord *place, RowVersion wanted)
{
    TablePage page = {0};
    Bytes body = unknown;
    const char *row;

    if (place->block >= RelationGetNumberOfBlocks(relation))
        return unknown;
    page_pin(&page, relation, place->block, NULL);
    page_lock(&page, BUFFER_LOCK_SHARE);
    row = page_row(page.data, place->slot);
    if (row)
    {
        VersionWalk walk;
        int steps = 0;

        version_walk_begin(&walk, row, true);
        do
            walk.version = version_resolve(walk.version, NO_LSN);
        while (walk.version.lsn > wanted.lsn && ++steps < MAX_STEPS_BACK &&
               version_walk_back(&walk) == WALK_STEPPED);
        if (walk.version.lsn == wanted.lsn && walk.version.xid == wanted.xid)
            body = bytes_copy(walk.body);
    }
    page_release(&page);
    return body;
}

static RowChange rebuild(RowCache *cache, Relation relation, const LogRecord *record, int depth);

static Bytes
body_replaced_by(RowCache *cache, Relation relation, const LogRecord *record, int depth)
{
    RowVersion before = version_resolve(record->before, NO_LSN);
    const CachedRow *cached = cache_place(cache, record);
    RecordBuffer *buffer;
    LogRecord earlier;
    Bytes body;

    if (cached->slot == record->slot && cached->lsn == before.lsn)
        return bytes_copy((Bytes){cached->body.bytes, cached->size});
    body = body_from_chain(relation, record, before);
    if (body.size > 0 || depth == MAX_UNDONE_VERSIONS)
        return body;
    buffer = palloc(sizeof(RecordBuffer));
    if (!log_read_retained(before.lsn, &earlier, buffer) || earlier.slot != record->slot)
        return unknown;
    return rebuild(cache, relation, &earlier, depth + 1).after;
}

static RowChange
rebuild(RowCache *cache, Relation relation, const LogRecord *record, int depth)
{
    RowChange change = {unknown, unknown};
    RowVersion made = {record->lsn, record->xid};
    bool inserts = record->operation == OPERATION_INSERT;

    if (!inserts)
        change.before = body_replaced_by(cache, relation, record, depth);
    if (!inserts && record->operation != OPERATION_UPDATE)
        return change;
    if (inserts || change.before.size > 0)
        change.after = body_after(record, change.before);
    if (change.after.size == 0 && record->durability != DURABILITY_PERMANENT)
        change.after = body_from_chain(relation, record, made);
    return change;
}

RowChange
rebuild_change(RowCache *cache, Relation relation, const LogRecord *record)
{
    CachedRow *cached = cache_place(cache, record);
    RecordBuffer buffer;
    LogRecord undone;
    RowChange change = {unknown, unknown};

    if (record->type != RECORD_CLR)
    {
        change = rebuild(cache, relation, record, 0);
        cached->lsn = record->lsn;
    }
    else if (log_read_retained(record->undoes_lsn, &undone, &buffer))
    {
        RowChange forward = rebuild(cache, relation, &undone, 0);

        change = (RowChange){forward.after, forward.before};
        cached->lsn = undone.before.lsn;
    }
    cached->slot = change.after.size == 0 || cached->lsn == NO_LSN ? 0 : record->slot;
    cached->size = change.after.size;
    if (change.after.size > 0)
        memcpy(cached->body.bytes, change.after.data, change.after.size);
    return change;
}
