#include "log/carrier.h"

#include "access/bufmask.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "access/xlog_internal.h"
#include "access/xloginsert.h"
#include "access/xlogutils.h"
#include "storage/smgr.h"

#define RESOURCE_MANAGER_ID RM_EXPERIMENTAL_ID

/* An append's block references. */
#define TABLE_BLOCK 0
#define MAP_BLOCK 1
#define FIRST_LOG_BLOCK 2

void
carrier_reserve(void)
{
    static bool reserved = false;

    if (!reserved)
        XLogEnsureRecordSpace(FIRST_LOG_BLOCK + LOG_MAX_PAGES_PER_APPEND, 0);
    reserved = true;
}

bool
carrier_checks_pages(void)
{
    return wal_consistency_checking[RESOURCE_MANAGER_ID];
}

void
map_bits_apply(Buffer map, const MapBits *bits)
{
    Page page = BufferGetPage(map);

    if (PageIsNew(page))
        PageInit(page, BLCKSZ, 0);
    page[bits->offset] = (char) ((page[bits->offset] & ~bits->mask) | bits->value);
    MarkBufferDirty(map);
}

/* Writes the part of the records that falls on the index-th page they touch. */
static void
write_log_page(Buffer buffer, int index, Lsn lsn, Bytes records)
{
    Lsn page_start = (lsn_page(lsn) + index) * LOG_PAGE_CAPACITY;
    Lsn start = Max(lsn, page_start);
    Lsn end = Min(lsn + records.size, page_start + LOG_PAGE_CAPACITY);
    Lsn next_record = lsn;

    while (next_record < start)
        next_record += record_claimed_size(records.data + (next_record - lsn));
    log_page_write(BufferGetPage(buffer), start,
                   (Bytes){records.data + (start - lsn), (int) (end - start)}, next_record,
                   record_format_version(records.data));
    buffer_ensure_dirty(buffer);
}

/*
 * Records that fill their last page exactly also begin the next. The log then never ends in a full
 * page, so the loss of pages after one cannot pass for its end. Version 1 did not do that.
 */
static inline int
log_pages_touched(Lsn lsn, Bytes records)
{
    Lsn end = lsn + records.size - (record_format_version(records.data) == 1);

    return (int) (lsn_page(end) - lsn_page(lsn)) + 1;
}

static inline bool
starts_log_page(int index, Lsn lsn)
{
    return index > 0 || lsn % LOG_PAGE_CAPACITY == 0;
}

/* Whether a log page with this pd_lsn has gone unnamed since the last known checkpoint. */
static inline bool
is_due_for_naming(XLogRecPtr page_position)
{
    XLogRecPtr redo_position;
    bool images_wanted;

    GetFullPageWriteInfo(&redo_position, &images_wanted);
    return page_position <= redo_position;
}

/* Registers the main data, whose first bytes it puts in head, and says which carrier that makes. */
static inline CarrierKind
register_payload(const CarriedRecords *carried, bool names_page, char *head)
{
    const LogRecord *record = carried->record;
    CarrierKind kind = CARRIER_RECORD;
    int skipped;

    if (record == NULL)
    {
        uint16 place = carried->lsn % LOG_PAGE_CAPACITY;

        XLogRegisterData(memcpy(head, &place, sizeof(place)), sizeof(place));
        XLogRegisterData(unconstify(char *, carried->commit_list.data), carried->commit_list.size);
        return CARRIER_COMMITS;
    }
    if (names_page && record->xid == 0)
        kind = CARRIER_TIDYING;
    else if (names_page && record->xid == GetCurrentTransactionIdIfAny())
        kind = record->sole_locker ? CARRIER_LOCKING : CARRIER_CHANGE;
    skipped = kind == CARRIER_RECORD ? RECORD_FRAME_SIZE : record->context_end;
    XLogRegisterData(head, (int) (put_varint(head, carried->lsn - record->prev_lsn) - head));
    XLogRegisterData(unconstify(char *, carried->bytes.data) + skipped,
                     carried->bytes.size - skipped);
    return kind;
}

XLogRecPtr
carrier_write_append(const CarriedRecords *carried, const Buffer *log_buffers,
                     const CarriedPages *pages)
{
    Lsn lsn = carried->lsn;
    int count = log_pages_touched(lsn, carried->bytes);
    XLogRecPtr unnamed_since = PG_UINT64_MAX;
    char head[VARINT_MAX_SIZE];
    CarrierKind kind;
    XLogRecPtr end;

    XLogBeginInsert();
    kind = register_payload(carried, BufferIsValid(pages->table), head);
    if (BufferIsValid(pages->table))
        XLogRegisterBuffer(TABLE_BLOCK, pages->table, REGBUF_NO_IMAGE | REGBUF_STANDARD);
    if (BufferIsValid(pages->map))
    {
        map_bits_apply(pages->map, &pages->map_bits);
        XLogRegisterBuffer(MAP_BLOCK, pages->map, 0);
        XLogRegisterBufData(MAP_BLOCK, (char *) &pages->map_bits, sizeof(MapBits));
    }

    /* Naming a log page once after each checkpoint is all that images, rewinds and backups need. */
    for (int i = 0; i < count; i++)
    {
        bool starts = starts_log_page(i, lsn);
        XLogRecPtr position;

        LockBuffer(log_buffers[i], BUFFER_LOCK_EXCLUSIVE);
        position = PageGetLSN(BufferGetPage(log_buffers[i]));
        write_log_page(log_buffers[i], i, lsn, carried->bytes);
        if (starts || kind == CARRIER_COMMITS || is_due_for_naming(position) ||
            carrier_checks_pages())
            XLogRegisterBuffer(FIRST_LOG_BLOCK + i, log_buffers[i],
                               REGBUF_STANDARD | (starts ? REGBUF_WILL_INIT : 0));
        else
            unnamed_since = position;
    }
    end = XLogInsert(RESOURCE_MANAGER_ID, kind);

    for (int i = 0; i < count; i++)
    {
        PageSetLSN(BufferGetPage(log_buffers[i]), end);

        /* The insert has revealed a checkpoint under way. Our lock kept the page off disk. */
        if (i == 0 && unlikely(is_due_for_naming(unnamed_since)))
            log_newpage_buffer(log_buffers[i], true);
        LockBuffer(log_buffers[i], BUFFER_LOCK_UNLOCK);
    }
    /* This is the write-ahead rule: the buffer manager flushes WAL up to a page's pd_lsn. */
    if (BufferIsValid(pages->table))
        PageSetLSN(BufferGetPage(pages->table), end);
    if (BufferIsValid(pages->map))
        PageSetLSN(BufferGetPage(pages->map), end);
    return end;
}

XLogRecPtr
carrier_write_master(Buffer buffer)
{
    XLogRecPtr end;

    XLogBeginInsert();
    XLogRegisterBuffer(0, buffer, REGBUF_FORCE_IMAGE | REGBUF_STANDARD);
    end = XLogInsert(RESOURCE_MANAGER_ID, CARRIER_MASTER);
    PageSetLSN(BufferGetPage(buffer), end);
    return end;
}

void
carrier_write_marker(void)
{
    char unused = 0; /* a WAL record may not be empty */

    XLogBeginInsert();
    XLogRegisterData(&unused, sizeof(unused));
    XLogInsert(RESOURCE_MANAGER_ID, CARRIER_MARKER);
}

void
carrier_write_logical(Bytes payload)
{
    XLogBeginInsert();
    XLogRegisterData(unconstify(char *, payload.data), payload.size);
    XLogSetRecordFlags(XLOG_INCLUDE_ORIGIN);
    XLogInsert(RESOURCE_MANAGER_ID, CARRIER_LOGICAL);
}

CarrierKind
carrier_kind(XLogReaderState *carrier)
{
    return XLogRecGetInfo(carrier) & XLR_RMGR_INFO_MASK;
}

bool
carrier_is_checked(XLogReaderState *carrier)
{
    return (XLogRecGetInfo(carrier) & XLR_CHECK_CONSISTENCY) != 0;
}

Bytes
carrier_payload(XLogReaderState *carrier)
{
    return (Bytes){XLogRecGetData(carrier), (int) XLogRecGetDataLen(carrier)};
}

/* For the carriers that name their log page and start with a place in it. */
static Lsn
take_placed_lsn(ByteReader *in, XLogReaderState *carrier)
{
    RelFileLocator file;
    BlockNumber block;
    uint16 place;

    XLogRecGetBlockTag(carrier, FIRST_LOG_BLOCK, &file, NULL, &block);
    take_fixed(in, &place, sizeof(place));
    return file_segment(file) * LOG_SEGMENT_CAPACITY + block * LOG_PAGE_CAPACITY + place;
}

/* Frames a record from the bytes that the carrier has and those it stands for. Empty if too big. */
static Bytes
rebuild_record(XLogReaderState *carrier, Bytes payload, RecordBuffer *buffer)
{
    CarrierKind kind = carrier_kind(carrier);
    char *out = buffer->bytes + RECORD_FRAME_SIZE;

    if (kind != CARRIER_APPEND_V1 && kind != CARRIER_RECORD)
    {
        LogRecord context = record_empty;

        context.xid = kind == CARRIER_TIDYING ? InvalidTransactionId : XLogRecGetXid(carrier);
        context.sole_locker = kind == CARRIER_LOCKING;
        XLogRecGetBlockTag(carrier, TABLE_BLOCK, &context.file, NULL, &context.block);
        out = record_put_context(buffer->bytes, &context);
    }
    if (payload.size == 0 || payload.size > buffer->bytes + RECORD_MAX_SIZE - out)
        return (Bytes){NULL, 0};
    out = put_bytes(out, payload.data, payload.size);
    record_frame(buffer->bytes, (int) (out - buffer->bytes));
    return (Bytes){buffer->bytes, (int) (out - buffer->bytes)};
}

CarriedRecords
carrier_records(XLogReaderState *carrier, RecordBuffer *buffer)
{
    CarrierKind kind = carrier_kind(carrier);
    bool placed = kind == CARRIER_APPEND_V1 || kind == CARRIER_COMMITS;
    ByteReader in = byte_reader(carrier_payload(carrier));
    CarriedRecords records = {placed ? take_placed_lsn(&in, carrier) : take_varint(&in)};
    LogRecord record;

    records.bytes = kind == CARRIER_COMMITS
                        ? record_expand_commits(take_rest(&in), records.lsn, buffer)
                        : rebuild_record(carrier, take_rest(&in), buffer);
    if (records.bytes.size == 0 || (!placed && !record_parse(records.bytes, &record)))
        ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg("the walrec carrier at %X/%X is malformed",
                       LSN_FORMAT_ARGS(carrier->ReadRecPtr)));
    if (!placed)
        records.lsn += record.prev_lsn;
    if (kind != CARRIER_COMMITS)
        record_seal(buffer->bytes, records.lsn);
    return records;
}

static void
replay_map(XLogReaderState *carrier)
{
    Buffer buffer;

    if (XLogReadBufferForRedoExtended(carrier, MAP_BLOCK, RBM_ZERO_ON_ERROR, false, &buffer) ==
        BLK_NEEDS_REDO)
    {
        MapBits bits;

        memcpy(&bits, XLogRecGetBlockData(carrier, MAP_BLOCK, NULL), sizeof(bits));
        map_bits_apply(buffer, &bits);
        PageSetLSN(BufferGetPage(buffer), carrier->EndRecPtr);
    }
    UnlockReleaseBuffer(buffer);
}

/*
 * A checkpoint's image of a log page can come just after the first carrier that writes to it. The
 * server's own read would refuse the page if it is torn, but a tear spares the records before ours.
 */
static Buffer
lock_log_page_torn_or_not(Lsn lsn, XLogRecPtr position)
{
    RelFileLocator file = segment_file(lsn_segment(lsn));
    BlockNumber block = lsn_page(lsn) % LOG_SEGMENT_PAGES;
    Buffer buffer =
        XLogReadBufferExtended(file, MAIN_FORKNUM, block, RBM_ZERO_AND_LOCK, InvalidBuffer);
    Page page = BufferGetPage(buffer);

    if (PageIsNew(page))
    {
        smgrread(smgropen(file, INVALID_PROC_NUMBER), MAIN_FORKNUM, block, page);
        if (!PageIsVerified(page, block, 0, NULL))
            PageSetLSN(page, position);
    }
    return buffer;
}

/* Returns the page locked, or InvalidBuffer if an image has made the bytes needless. */
static Buffer
lock_log_page_for_replay(XLogReaderState *carrier, int index, Lsn lsn)
{
    uint8 block = FIRST_LOG_BLOCK + index;
    Buffer buffer;

    if (starts_log_page(index, lsn))
        return XLogInitBufferForRedo(carrier, block);
    if (XLogRecHasBlockRef(carrier, block) && XLogRecBlockImageApply(carrier, block))
    {
        XLogReadBufferForRedo(carrier, block, &buffer);
        UnlockReleaseBuffer(buffer);
        return InvalidBuffer;
    }
    buffer = log_page_pin_recent(lsn_page(lsn));
    if (!BufferIsValid(buffer))
        return lock_log_page_torn_or_not(lsn, carrier->EndRecPtr);
    LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
    return buffer;
}

void
carrier_replay_append(XLogReaderState *carrier, const CarriedRecords *carried)
{
    Lsn lsn = carried->lsn;
    Bytes records = carried->bytes;
    int count = log_pages_touched(lsn, records);

    if (XLogRecHasBlockRef(carrier, MAP_BLOCK))
        replay_map(carrier);
    for (int i = 0; i < count; i++)
    {
        Buffer buffer = lock_log_page_for_replay(carrier, i, lsn);
        Page page;

        if (!BufferIsValid(buffer))
            continue;
        page = BufferGetPage(buffer);
        write_log_page(buffer, i, lsn, records);
        PageSetLSN(page, Max(PageGetLSN(page), carrier->EndRecPtr));
        log_page_remember(lsn_page(lsn) + i, buffer);
        UnlockReleaseBuffer(buffer);
    }
}

Buffer
carrier_replay_master(XLogReaderState *carrier)
{
    Buffer buffer;

    if (XLogReadBufferForRedo(carrier, 0, &buffer) != BLK_RESTORED)
        elog(PANIC, "walrec master carrier has no page image");
    return buffer;
}

static void
describe_carrier(StringInfo text, XLogReaderState *carrier)
{
    /* No rebuilding here: this also describes a carrier that has just failed to replay. */
    appendStringInfo(text, "%u bytes", XLogRecGetDataLen(carrier));
}

static const char *
identify_carrier(uint8 info)
{
    static const char *const names[] = {"APPEND", "MASTER", "MARKER",  "LOGICAL", "COMMITS",
                                        "RECORD", "CHANGE", "LOCKING", "TIDYING"};
    unsigned index = info >> 4;

    return index < lengthof(names) ? names[index] : NULL;
}

static void
mask_page(char *page, BlockNumber block)
{
    mask_page_lsn_and_checksum(page);
}

void
carrier_register(const CarrierHandlers *handlers,
                 void (*decode)(struct LogicalDecodingContext *context,
                                struct XLogRecordBuffer *buffer))
{
    static RmgrData manager;

    manager = (RmgrData){.rm_name = "walrec",
                         .rm_redo = handlers->replay,
                         .rm_desc = describe_carrier,
                         .rm_identify = identify_carrier,
                         .rm_startup = handlers->startup,
                         .rm_cleanup = handlers->cleanup,
                         .rm_mask = mask_page,
                         .rm_decode = decode};
    RegisterCustomRmgr(RESOURCE_MANAGER_ID, &manager);
}
