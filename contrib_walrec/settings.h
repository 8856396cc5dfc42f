/* The walrec.* settings. */
#ifndef WALREC_SETTINGS_H
#define WALREC_SETTINGS_H

#include "compat.h"

#define MEGABYTES(count) ((uint64) (count) << 20)

typedef enum CommitPolicy
{
    COMMIT_NO_FORCE,
    COMMIT_FORCE
} CommitPolicy;

extern int setting_checkpoint_interval; /* seconds */
extern int setting_max_redo_size;       /* megabytes */
extern int setting_max_log_size;        /* megabytes; 0 is no limit */
extern int setting_history;             /* seconds; 0 is off */
extern int setting_commit_policy;
extern bool setting_guard_heap_calls;
extern bool setting_indexed_in_place;
extern bool setting_salvage;
extern bool setting_salvage_doubtful_rows;
extern bool setting_trace_recovery;
extern bool setting_test_points;
extern char *setting_armed_points;
extern char *setting_upgrade_from;

extern void settings_define(void);

static inline void
refuse_write_in_salvage(void)
{
    if (unlikely(setting_salvage))
        ereport(ERROR, errcode(ERRCODE_READ_ONLY_SQL_TRANSACTION),
                errmsg("walrec tables are read-only while walrec.salvage is on"));
}

#endif
