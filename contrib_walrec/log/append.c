#include "log/append.h"

#include "access/xlog.h"
#include "miscadmin.h"

#include "log/tail_pin.h"
#include "test_point.h"
#include "wakeup.h"

#define TIME_ONE_APPEND_IN 256

/* Under LOCK_APPEND. */
typedef struct AppendTimes
{
    uint64 samples;
    double seconds;
} AppendTimes;

static AppendTimes *times;

static void
release_pages(LogAppend *append)
{
    for (int i = append->borrows_first ? 1 : 0; i < append->pinned; i++)
        if (BufferIsValid(append->buffers[i]))
            ReleaseBuffer(append->buffers[i]);
    append->pinned = 0;
    append->borrows_first = false;
}

/* Takes the page faults outside the lock. Reading makes the kernel map the neighbours too. */
static inline void
map_into_process(const volatile char *page)
{
    (void) page[0];
    (void) page[BLCKSZ - 1];
}

/* Pins what it cheaply can for an append at the log's present end, which may yet move. */
static void
pin_ahead_of_lock(LogAppend *append, int size)
{
    Lsn lsn = log_insert_lsn();
    uint64 last_page = lsn_page(lsn + size);

    Assert(lsn != NO_LSN);
    log_pages_make_ready(last_page);
    append->first_page = lsn_page(lsn);
    append->pinned = (int) (last_page - append->first_page) + 1;
    append->borrows_first = append->first_page == tail_pin.page;
    append->buffers[0] = tail_pin.buffer;
    for (int i = append->borrows_first ? 1 : 0; i < append->pinned; i++)
    {
        append->buffers[i] = log_page_pin_recent(append->first_page + i);
        if (BufferIsValid(append->buffers[i]))
            map_into_process(BufferGetPage(append->buffers[i]));
    }
}

static void
pin_missing_pages(LogAppend *append, int size)
{
    uint64 last_page = lsn_page(append->lsn + size);

    if (append->borrows_first && last_page == append->first_page)
        return;
    if (append->first_page != lsn_page(append->lsn))
    {
        release_pages(append);
        append->first_page = lsn_page(append->lsn);
    }
    log_pages_make_ready(last_page);
    for (int i = 0; append->first_page + i <= last_page; i++)
    {
        if (i >= append->pinned || !BufferIsValid(append->buffers[i]))
            append->buffers[i] = log_page_pin(append->first_page + i);
        append->pinned = Max(append->pinned, i + 1);
    }
}

void
append_begin(LogAppend *append, int max_size)
{
    static uint32 appends = 0;

    Assert(max_size <= RECORD_MAX_SIZE);
    refuse_write_in_salvage();
    test_point(POINT_APPEND_BEFORE);
    carrier_reserve();
    pin_ahead_of_lock(append, max_size);

    shared_lock(LOCK_APPEND, LW_EXCLUSIVE);
    append->timed = ++appends % TIME_ONE_APPEND_IN == 0;
    if (append->timed)
        INSTR_TIME_SET_CURRENT(append->locked_at);
    append->lsn = log_insert_lsn();
    pin_missing_pages(append, max_size);
    START_CRIT_SECTION();
}

static void
record_time(const LogAppend *append)
{
    instr_time held;

    INSTR_TIME_SET_CURRENT(held);
    INSTR_TIME_SUBTRACT(held, append->locked_at);
    times->samples++;
    times->seconds += INSTR_TIME_GET_DOUBLE(held);
}

static XLogRecPtr
finish(LogAppend *append, const CarriedRecords *records, const CarriedPages *pages)
{
    static const CarriedPages no_pages = {InvalidBuffer, InvalidBuffer};
    XLogRecPtr end;

    test_point(POINT_APPEND_BEFORE_CARRIER);
    end = carrier_write_append(records, append->buffers, pages ? pages : &no_pages);

    /* Whoever sees the new end must also see the transaction table that goes with it. */
    pg_write_barrier();
    pg_atomic_write_u64(&log_bounds->insert_lsn, append->lsn + records->bytes.size);
    if (append->timed)
        record_time(append);
    shared_unlock(LOCK_APPEND);

    test_point(POINT_APPEND_AFTER_CARRIER);
    release_pages(append);
    wakeup_if_dozing();
    END_CRIT_SECTION();
    return end;
}

XLogRecPtr
append_finish(LogAppend *append, const LogRecord *record, char *encoded, const CarriedPages *pages)
{
    record_seal(encoded, append->lsn);
    return finish(append, &(CarriedRecords){append->lsn, {encoded, record->size}, .record = record},
                  pages);
}

void
append_finish_commits(LogAppend *append, Bytes list)
{
    RecordBuffer buffer;
    CarriedRecords records = {append->lsn, record_expand_commits(list, append->lsn, &buffer), list};
    XLogRecPtr own_last_record = XactLastRecEnd;

    /* These say nothing that pg_xact does not, so our own commit need not flush them. */
    finish(append, &records, NULL);
    XactLastRecEnd = own_last_record;
}

XLogRecPtr
append_record(LogRecord *record, LogChain *chain)
{
    RecordBuffer encoded;
    LogAppend append;

    if (chain)
        record->prev_lsn = chain->last_lsn;
    append_begin(&append, record_encode(record, encoded.bytes));
    record->lsn = append.lsn;
    if (chain)
        log_chain_advance(chain, record);
    return append_finish(&append, record, encoded.bytes, NULL);
}

double
append_exclusive_nanoseconds(void)
{
    return times->samples > 0 ? times->seconds * 1e9 / (double) times->samples : 0;
}

static Size
area_size(void)
{
    return sizeof(AppendTimes);
}

static void
area_attach(void *memory)
{
    times = memory;
}

const SharedArea append_area = {"walrec append times", area_size, area_attach};
