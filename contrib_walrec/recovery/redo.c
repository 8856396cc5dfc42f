#include "recovery/redo.h"

#include "storage/freespace.h"
#include "storage/smgr.h"
#include "utils/timestamp.h"

#include "log/read.h"
#include "page/patch.h"
#include "page/space.h"
#include "recovery/redo_page.h"
#include "recovery/report.h"
#include "recovery/torn.h"
#include "test_point.h"
#include "txn/points.h"

/* The third ARIES test, which needs the page. */
static TraceAction
redo_on_page(const LogRecord *record, XLogRecPtr position, Lsn *found_lsn)
{
    TablePage page;
    TraceAction action;
    int free_space = -1;
    bool applies;

    if (!patch_is_sound(record))
        log_report_damage(record->lsn, "The after image does not fit a page.");
    if (!redo_page_open(&page, record))
        return TRACE_PAGE_GONE;

    /* Each byte in which a torn page's sectors differ is in some record from its recLSN on. */
    *found_lsn = page_lsn(page.data);
    if (!redo_page_is_whole(&page))
        action = TRACE_TORN_PAGE;
    else if (*found_lsn >= record->lsn)
        action = TRACE_PAGE_LSN_LATER;
    else
        action = TRACE_APPLIED;

    applies = action == TRACE_APPLIED || (action == TRACE_TORN_PAGE && torn_page_takes(record));
    if (applies)
        patch_apply(record, page.data);

    /* VACUUM skips all-visible pages, so nothing else would tell the map of their free space. */
    if (action == TRACE_APPLIED && record->type == RECORD_ALL_VISIBLE)
        free_space = space_for_new_row(page.data, record->lsn);
    redo_page_close(&page, applies, position);
    if (free_space >= 0)
        XLogRecordPageWithFreeSpace(record->file, record->block, free_space);
    return action;
}

void
redo_record(const LogRecord *record, DirtyTable *dirty_pages, XLogRecPtr position)
{
    TraceEntry trace = {
        .xid = record->xid, .file = record->file, .block = record->block, .lsn = record->lsn};
    Lsn rec_lsn = NO_LSN;

    points_note_record(record);
    if (record->after_image.size == 0)
        return;
    if (dirty_pages)
        rec_lsn = dirty_table_rec_lsn(dirty_pages, record->file, record->block);

    if (dirty_pages && rec_lsn == NO_LSN)
        trace.action = TRACE_NOT_IN_TABLE;
    else if (rec_lsn > record->lsn)
        trace.action = TRACE_REC_LSN_LATER;
    else
        trace.action = redo_on_page(record, position, &trace.page_lsn);

    if (trace.action == TRACE_APPLIED || trace.action == TRACE_TORN_PAGE)
        restart_report->redo_applied++;
    else
        restart_report->redo_skipped++;
    trace.rec_lsn = rec_lsn;
    report_trace(trace);
    test_point(POINT_REDO_RECORD);
}

/* Returns the smallest recLSN, having asked the kernel for the pages in file order. */
static Lsn
prefetch_dirty_pages(DirtyTable *dirty_pages, Lsn end_lsn)
{
    int count;
    DirtyPage *pages = dirty_table_list(dirty_pages, &count);
    Lsn smallest = end_lsn;

    for (int i = 0; i < count; i++)
    {
        smallest = Min(smallest, pages[i].rec_lsn);
        smgrprefetch(smgropen(pages[i].file, INVALID_PROC_NUMBER), MAIN_FORKNUM, pages[i].block, 1);
    }
    pfree(pages);
    return smallest;
}

void
redo_run(DirtyTable *dirty_pages, Lsn lower_bound, Lsn end_lsn, XLogRecPtr position)
{
    TimestampTz started_at = GetCurrentTimestamp();
    Lsn start_lsn = lower_bound;
    RecordBuffer buffer;
    LogRecord record;

    test_point(POINT_REDO_BEFORE);
    if (dirty_pages)
        start_lsn = Max(lower_bound, prefetch_dirty_pages(dirty_pages, end_lsn));
    restart_report->redo_start_lsn = start_lsn;
    torn_begin_stretch(end_lsn);
    for (Lsn lsn = start_lsn; lsn < end_lsn; lsn += record.size)
    {
        log_read(lsn, &record, &buffer);
        redo_record(&record, dirty_pages, position);
        report_progress("redo", started_at, lsn);
    }
    torn_end_stretch();
    restart_report->redo_ms += milliseconds_since(started_at);
}
