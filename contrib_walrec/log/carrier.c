#include "log/carrier.h"

#include "access/bufmask.h"
#include "access/xlog.h"
#include "access/xlog_internal.h"
#include "access/xloginsert.h"
#include "access/xlogutils.h"

#define RESOURCE_MANAGER_ID RM_EXPERIMENTAL_ID

/* An append's block references. Its main data starts with the LSN's place in its log page. */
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
                   (Bytes){records.data + (start - lsn), (int) (end - start)}, next_record);
    MarkBufferDirty(buffer);
}

static inline int
log_pages_touched(Lsn lsn, Bytes records)
{
    return (int) (lsn_page(lsn + records.size - 1) - lsn_page(lsn)) + 1;
}

static inline bool
starts_log_page(int index, Lsn lsn)
{
    return index > 0 || lsn % LOG_PAGE_CAPACITY == 0;
}

XLogRecPtr
carrier_write_append(const CarriedRecords *carried, const Buffer *log_buffers,
                     const CarriedPages *pages)
{
    Lsn lsn = carried->lsn;
    Bytes records = carried->bytes;
    bool commits = carried->commit_list.size > 0;
    Bytes payload =
        commits ? carried->commit_list
                : (Bytes){records.data + RECORD_FRAME_SIZE, records.size - RECORD_FRAME_SIZE};
    uint16 place = lsn % LOG_PAGE_CAPACITY;
    int count = log_pages_touched(lsn, records);
    XLogRecPtr end;

    XLogBeginInsert();
    XLogRegisterData((char *) &place, sizeof(place));
    XLogRegisterData(unconstify(char *, payload.data), payload.size);
    if (BufferIsValid(pages->table))
        XLogRegisterBuffer(TABLE_BLOCK, pages->table, REGBUF_NO_IMAGE | REGBUF_STANDARD);
    if (BufferIsValid(pages->map))
    {
        map_bits_apply(pages->map, &pages->map_bits);
        XLogRegisterBuffer(MAP_BLOCK, pages->map, 0);
        XLogRegisterBufData(MAP_BLOCK, (char *) &pages->map_bits, sizeof(MapBits));
    }
    for (int i = 0; i < count; i++)
    {
        LockBuffer(log_buffers[i], BUFFER_LOCK_EXCLUSIVE);
        write_log_page(log_buffers[i], i, lsn, records);
        XLogRegisterBuffer(FIRST_LOG_BLOCK + i, log_buffers[i],
                           REGBUF_STANDARD | (starts_log_page(i, lsn) ? REGBUF_WILL_INIT : 0));
    }
    end = XLogInsert(RESOURCE_MANAGER_ID, commits ? CARRIER_COMMITS : CARRIER_APPEND);

    for (int i = 0; i < count; i++)
    {
        PageSetLSN(BufferGetPage(log_buffers[i]), end);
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

CarriedRecords
carrier_records(XLogReaderState *carrier, RecordBuffer *buffer)
{
    ByteReader in = byte_reader(carrier_payload(carrier));
    CarriedRecords records = {0};
    RelFileLocator file;
    BlockNumber block;
    uint16 place;
    Bytes payload;

    XLogRecGetBlockTag(carrier, FIRST_LOG_BLOCK, &file, NULL, &block);
    take_fixed(&in, &place, sizeof(place));
    payload = take_bytes(&in, in.end - in.next);
    records.lsn = file_segment(file) * LOG_SEGMENT_CAPACITY + block * LOG_PAGE_CAPACITY + place;
    if (carrier_kind(carrier) == CARRIER_COMMITS)
        records.bytes = record_expand_commits(payload, records.lsn, buffer);
    else if (payload.size > 0 && payload.size <= RECORD_MAX_SIZE - RECORD_FRAME_SIZE)
    {
        records.bytes = (Bytes){buffer->bytes, RECORD_FRAME_SIZE + payload.size};
        memcpy(buffer->bytes + RECORD_FRAME_SIZE, payload.data, payload.size);
        record_frame(buffer->bytes, records.bytes.size);
        record_seal(buffer->bytes, records.lsn);
    }
    if (records.bytes.size == 0)
        ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg("the walrec carrier at %X/%X is malformed",
                       LSN_FORMAT_ARGS(carrier->ReadRecPtr)));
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

/* Returns the page locked, or InvalidBuffer if an image has made the bytes needless. */
static Buffer
lock_log_page_for_replay(XLogReaderState *carrier, int index, Lsn lsn)
{
    uint8 block = FIRST_LOG_BLOCK + index;
    Buffer buffer = InvalidBuffer;

    if (starts_log_page(index, lsn))
        return XLogInitBufferForRedo(carrier, block);
    if (!XLogRecBlockImageApply(carrier, block))
        buffer = log_page_pin_recent(lsn_page(lsn));
    if (BufferIsValid(buffer))
        LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
    else if (XLogReadBufferForRedoExtended(carrier, block, RBM_ZERO_ON_ERROR, false, &buffer) ==
             BLK_RESTORED)
    {
        UnlockReleaseBuffer(buffer);
        return InvalidBuffer;
    }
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
    if (XLogRecHasBlockRef(carrier, FIRST_LOG_BLOCK))
        appendStringInfo(text, "%u bytes for the walrec log", XLogRecGetDataLen(carrier));
}

static const char *
identify_carrier(uint8 info)
{
    static const char *const names[] = {"APPEND", "MASTER", "MARKER", "LOGICAL", "COMMITS"};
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
