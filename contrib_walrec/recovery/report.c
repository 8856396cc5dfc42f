#include "recovery/report.h"

#include "postmaster/startup.h"
#include "utils/timestamp.h"

#include "settings.h"

/* Each part has room of its own, so a long redo cannot crowd out undo. */
#define TRACE_PARTS 4
#define ENTRIES_PER_PART 25000

typedef struct ReportState
{
    RestartReport report;
    int count;
    int part_counts[TRACE_PARTS];
    TraceEntry entries[FLEXIBLE_ARRAY_MEMBER];
} ReportState;

RestartReport *restart_report;
static ReportState *state;

void
report_trace(TraceEntry entry)
{
    int part = (entry.action >= TRACE_DIRTY_PAGE) + (entry.action >= TRACE_NOT_IN_TABLE) +
               (entry.action >= TRACE_COMPENSATED);

    if (!setting_trace_recovery)
        return;
    if (state->part_counts[part] == ENTRIES_PER_PART)
    {
        restart_report->trace_dropped++;
        return;
    }
    state->part_counts[part]++;
    state->entries[state->count] = entry;
    pg_write_barrier();
    state->count++;
}

const TraceEntry *
report_trace_entries(int *count)
{
    *count = state->count;
    pg_read_barrier();
    return state->entries;
}

double
milliseconds_since(TimestampTz start)
{
    return (double) (GetCurrentTimestamp() - start) / 1000;
}

void
report_progress(const char *pass, TimestampTz started_at, Lsn lsn)
{
    static uint32 calls = 0;
    static TimestampTz last_line = 0;

    if (++calls % 1024 != 0 || log_startup_progress_interval == 0 ||
        milliseconds_since(Max(started_at, last_line)) < log_startup_progress_interval)
        return;
    last_line = GetCurrentTimestamp();
    ereport(LOG, errmsg("walrec %s in progress: at %X/%X after %.1f s", pass, LSN_FORMAT_ARGS(lsn),
                        milliseconds_since(started_at) / 1000));
}

static Size
area_size(void)
{
    return offsetof(ReportState, entries) +
           (setting_trace_recovery ? sizeof(TraceEntry) * TRACE_PARTS * ENTRIES_PER_PART : 0);
}

static void
area_attach(void *memory)
{
    state = memory;
    restart_report = &state->report;
}

const SharedArea report_area = {"walrec restart report", area_size, area_attach};
