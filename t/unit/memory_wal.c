/*
 * The engine's own carrier code runs against a WAL that keeps each
 * record as: its kind (1), its xid (4), a bit for each block reference (1), the size of its main
 * data (2), and that data.
 */
#include "memory_wal.h"

#include "access/xact.h"
#include "access/xloginsert.h"

#include "log/carrier.h"

typedef struct KeptCarrier
{
    TransactionId xid;
    uint8 blocks;
    Bytes data;
} KeptCarrier;

static bool no_checks[RM_MAX_ID + 1];
static KeptCarrier carrier;
static RecordBuffer carrier_data;
static char *wal_end;
static Lsn replayed_lsn;

bool *wal_consistency_checking = no_checks;

void
XLogEnsureRecordSpace(int max_block_id, int ndatas)
{
}

void
XLogBeginInsert(void)
{
    carrier.blocks = 0;
    carrier.data = (Bytes){carrier_data.bytes, 0};
}

#if PG_VERSION_NUM >= 180000
void
XLogRegisterData(const void *data, uint32 len)
#elif PG_VERSION_NUM >= 160000
void
XLogRegisterData(char *data, uint32 len)
#else
void
XLogRegisterData(char *data, int len)
#endif
{
    memcpy(carrier_data.bytes + carrier.data.size, data, len);
    carrier.data.size += (int) len;
}

void
XLogRegisterBuffer(uint8 block_id, Buffer buffer, uint8 flags)
{
    carrier.blocks |= 1 << block_id;
}

XLogRecPtr
XLogInsert(RmgrId rmid, uint8 info)
{
    uint16 size = carrier.data.size;

    if (wal_end == NULL)
        return InvalidXLogRecPtr;
    wal_end = put_bytes(wal_end, &info, sizeof(info));
    wal_end = put_bytes(wal_end, &carrier.xid, sizeof(carrier.xid));
    wal_end = put_bytes(wal_end, &carrier.blocks, sizeof(carrier.blocks));
    wal_end = put_bytes(put_bytes(wal_end, &size, sizeof(size)), carrier.data.data, size);
    return engine.redo_pointer + 1;
}

TransactionId
GetCurrentTransactionIdIfAny(void)
{
    return carrier.xid;
}

void
XLogRecGetBlockTag(XLogReaderState *record, uint8 block_id, RelFileLocator *rnode,
                   ForkNumber *forknum, BlockNumber *blknum)
{
    CHECK(carrier.blocks & 1 << block_id);
    *rnode = block_id == 0 ? engine.page.file : segment_file(lsn_segment(replayed_lsn));
    *blknum = block_id == 0 ? engine.page.block : lsn_page(replayed_lsn) % LOG_SEGMENT_PAGES;
}

char *
carriers_write(Bytes commit_list)
{
    char *wal = unit_alloc(BLCKSZ);
    CarriedPages pages = {engine.page.buffer};
    Buffer log_page = 1;
    RecordBuffer commits;

    wal_end = wal;
    for (int i = 0; i < engine.record_count; i++)
    {
        LogRecord record = engine.records[i];
        RecordBuffer encoded;

        /* As for the worker's undo, a CLR's xid is not the writer's own. */
        carrier.xid = record.type == RECORD_CLR ? InvalidTransactionId : record.xid;
        record_encode(&record, encoded.bytes);
        carrier_write_append(&(CarriedRecords){record.lsn, engine.encoded[i], .record = &record},
                             &log_page, &pages);
    }
    carrier_write_append(
        &(CarriedRecords){engine.end_lsn,
                          record_expand_commits(commit_list, engine.end_lsn, &commits),
                          commit_list},
        &log_page, &(CarriedPages){InvalidBuffer});
    wal_end = NULL;
    return wal;
}

int
carriers_read(const char *wal)
{
    ByteReader in = byte_reader((Bytes){wal, BLCKSZ});
    DecodedXLogRecord *decoded = unit_alloc(sizeof(DecodedXLogRecord));
    XLogReaderState reader = {.record = decoded};
    int count = 0;

    for (replayed_lsn = engine.records[0].lsn;; count++)
    {
        RecordBuffer buffer;
        CarriedRecords records;
        uint16 size;

        decoded->header.xl_info = take_byte(&in);
        take_fixed(&in, &decoded->header.xl_xid, sizeof(TransactionId));
        carrier.blocks = take_byte(&in);
        take_fixed(&in, &size, sizeof(size));
        if (size == 0)
            return count;
        decoded->main_data = unconstify(char *, take_bytes(&in, size).data);
        decoded->main_data_len = size;

        records = carrier_records(&reader, &buffer);
        CHECK(records.lsn == replayed_lsn);
        if (count < engine.record_count)
            CHECK(bytes_equal(records.bytes, engine.encoded[count]));
        else
            CHECK(record_claimed_type(records.bytes.data) == RECORD_COMMIT);
        replayed_lsn += records.bytes.size;
    }
}

/* No record of the golden log changes the map or meets a checkpoint. */

void
XLogRegisterBufData(uint8 block_id,
#if PG_VERSION_NUM >= 180000
                    const void *data, uint32 len)
#elif PG_VERSION_NUM >= 160000
                    char *data, uint32 len)
#else
                    char *data, int len)
#endif
{
    unit_fail("a carrier has block data", __FILE__, __LINE__);
}

XLogRecPtr
log_newpage_buffer(Buffer buffer, bool page_std)
{
    unit_fail("a carrier needs an image", __FILE__, __LINE__);
}
