#include "settings.h"

#include <limits.h>

#include "utils/guc.h"

int setting_checkpoint_interval = 300;
int setting_max_redo_size = 256;
int setting_max_log_size = 0;
int setting_history = 0;
int setting_commit_policy = COMMIT_NO_FORCE;
bool setting_guard_heap_calls = true;
bool setting_indexed_in_place = true;
bool setting_salvage = false;
bool setting_salvage_doubtful_rows = false;
bool setting_trace_recovery = false;
bool setting_test_points = false;
char *setting_armed_points;
char *setting_upgrade_from;

static const struct config_enum_entry commit_policies[] = {
    {"no_force", COMMIT_NO_FORCE, false},
    {"force", COMMIT_FORCE, false},
    {NULL, 0, false},
};

void
settings_define(void)
{
    DefineCustomIntVariable("walrec.checkpoint_interval",
                            "Longest time between walrec checkpoints while the log grows.", NULL,
                            &setting_checkpoint_interval, setting_checkpoint_interval, 1, 86400,
                            PGC_SIGHUP, GUC_UNIT_S, NULL, NULL, NULL);
    DefineCustomIntVariable("walrec.max_redo_size", "Most log that redo should have to apply.",
                            NULL, &setting_max_redo_size, setting_max_redo_size, 1, INT_MAX,
                            PGC_SIGHUP, GUC_UNIT_MB, NULL, NULL, NULL);
    DefineCustomIntVariable("walrec.max_log_size", "Most log kept for old snapshots.",
                            "Past it they get \"snapshot too old\". Zero means no limit.",
                            &setting_max_log_size, setting_max_log_size, 0, INT_MAX, PGC_SIGHUP,
                            GUC_UNIT_MB, NULL, NULL, NULL);
    DefineCustomIntVariable("walrec.history", "How long the past stays readable.",
                            "Zero turns history off.", &setting_history, setting_history, 0,
                            INT_MAX, PGC_SIGHUP, GUC_UNIT_S, NULL, NULL, NULL);
    DefineCustomEnumVariable(
        "walrec.commit_policy", "Whether a transaction's pages reach disk before it commits.", NULL,
        &setting_commit_policy, COMMIT_NO_FORCE, commit_policies, PGC_USERSET, 0, NULL, NULL, NULL);
    DefineCustomBoolVariable("walrec.guard_heap_calls",
                             "Keeps other extensions' calls of heap functions off walrec pages.",
                             NULL, &setting_guard_heap_calls, true, PGC_POSTMASTER, 0, NULL, NULL,
                             NULL);
    DefineCustomBoolVariable(
        "walrec.indexed_in_place", "Lets a row stay in place when indexed columns change.", NULL,
        &setting_indexed_in_place, setting_indexed_in_place, PGC_USERSET, 0, NULL, NULL, NULL);
    DefineCustomBoolVariable("walrec.salvage", "Opens walrec tables read-only, without their log.",
                             NULL, &setting_salvage, false, PGC_POSTMASTER, 0, NULL, NULL, NULL);
    DefineCustomBoolVariable("walrec.salvage_doubtful_rows",
                             "In salvage, shows rows of unknown fate as they were last written.",
                             NULL, &setting_salvage_doubtful_rows, false, PGC_SUSET, 0, NULL, NULL,
                             NULL);
    DefineCustomBoolVariable("walrec.trace_recovery", "Keeps a trace of what restart did.", NULL,
                             &setting_trace_recovery, false, PGC_POSTMASTER, 0, NULL, NULL, NULL);
    DefineCustomBoolVariable("walrec.test_points", "Enables the crash and wait points for tests.",
                             NULL, &setting_test_points, false, PGC_POSTMASTER, 0, NULL, NULL,
                             NULL);
    DefineCustomStringVariable("walrec.armed_points", "Test points to arm at server start.",
                               "A comma-separated list of name:action or name:action:skip.",
                               &setting_armed_points, "", PGC_POSTMASTER, GUC_SUPERUSER_ONLY, NULL,
                               NULL, NULL);
    DefineCustomStringVariable(
        "walrec.upgrade_from", "The data directory that pg_upgrade is upgrading.",
        "Empty means the one that the old server reports.", &setting_upgrade_from, "",
        PGC_POSTMASTER, GUC_SUPERUSER_ONLY, NULL, NULL, NULL);
    MarkGUCPrefixReserved("walrec");
}
