/* What the last restart did: the totals, and with walrec.trace_recovery each decision. */
#ifndef WALREC_RECOVERY_REPORT_H
#define WALREC_RECOVERY_REPORT_H

#include "log/record.h"
#include "shared.h"

#include "datatype/timestamp.h"

typedef enum RestartMode
{
    RESTART_CLEAN,     /* no carrier was replayed, so there was nothing to redo */
    RESTART_CRASH,     /* redo followed analysis and used its dirty page table */
    RESTART_CONTINUOUS /* redo went along with the server's replay */
} RestartMode;

/* One process at a time writes each pass's part. */
typedef struct RestartReport
{
    RestartMode mode;
    TimestampTz started_at;
    Lsn checkpoint_lsn;
    Lsn analysis_start_lsn;
    Lsn redo_start_lsn;
    Lsn end_lsn;
    Lsn undo_reach_lsn; /* the oldest record that undo read */
    Lsn undo_end_lsn;   /* the end of the log when undo finished */
    int64 analysis_records;
    int64 dirty_pages;
    int64 redo_applied;
    int64 redo_skipped;
    int64 torn_pages;
    int64 losers;
    int64 clrs_written;
    int64 trace_dropped;
    double analysis_ms;
    double redo_ms;
    double undo_ms;
    TimestampTz undo_started_at;
    bool undo_done;
} RestartReport;

typedef enum TraceAction
{
    TRACE_TRANSACTION, /* analysis: the two tables */
    TRACE_DIRTY_PAGE,
    TRACE_NOT_IN_TABLE, /* redo */
    TRACE_REC_LSN_LATER,
    TRACE_PAGE_LSN_LATER,
    TRACE_PAGE_GONE,
    TRACE_APPLIED,
    TRACE_TORN_PAGE,
    TRACE_COMPENSATED, /* undo */
    TRACE_FOLLOWED_CLR,
    TRACE_NOTHING_TO_UNDO,
    TRACE_ENDED,
    TRACE_ACTION_COUNT
} TraceAction;

typedef struct TraceEntry
{
    TraceAction action;
    TransactionId xid;
    RelFileLocator file;
    BlockNumber block;
    Lsn lsn; /* the record, or a transaction's lastLSN */
    Lsn first_lsn;
    Lsn rec_lsn;
    Lsn page_lsn;
    Lsn undo_next_lsn;
    Lsn clr_lsn;
} TraceEntry;

extern const SharedArea report_area;
extern RestartReport *restart_report;

extern void report_trace(TraceEntry entry);
extern const TraceEntry *report_trace_entries(int *count);

/* A line in the server log, if this pass has been silent for log_startup_progress_interval. */
extern void report_progress(const char *pass, TimestampTz started_at, Lsn lsn);

extern double milliseconds_since(TimestampTz start);

#endif
