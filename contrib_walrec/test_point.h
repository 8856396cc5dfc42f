/* Named places where a test can make a process crash, wait or fail. */
#ifndef WALREC_TEST_POINT_H
#define WALREC_TEST_POINT_H

#include "settings.h"
#include "shared.h"

#define TEST_POINT_LIST(POINT)                                                                     \
    POINT(APPEND_BEFORE, "append-before")                                                          \
    POINT(APPEND_NEW_SEGMENT, "append-new-segment")                                                \
    POINT(APPEND_BEFORE_CARRIER, "append-before-carrier")                                          \
    POINT(APPEND_AFTER_CARRIER, "append-after-carrier")                                            \
    POINT(APPEND_UNDER_COVER, "append-under-cover")                                                \
    POINT(APPEND_MID_MOVE, "append-mid-move")                                                      \
    POINT(COMMIT_BEFORE, "commit-before")                                                          \
    POINT(COMMIT_AFTER_FORCE, "commit-after-force")                                                \
    POINT(COMMIT_AFTER_PREPARE_RECORD, "commit-after-prepare-record")                              \
    POINT(COMMIT_AFTER, "commit-after")                                                            \
    POINT(COMMIT_BEFORE_RECORDS, "commit-before-records")                                          \
    POINT(ROLLBACK_BEFORE, "rollback-before")                                                      \
    POINT(ROLLBACK_AFTER_ABORT, "rollback-after-abort")                                            \
    POINT(ROLLBACK_AFTER_CLR, "rollback-after-clr")                                                \
    POINT(ROLLBACK_BEFORE_END, "rollback-before-end")                                              \
    POINT(REKEY_AFTER_PLAN, "rekey-after-plan")                                                    \
    POINT(REKEY_BEFORE_ENTRIES, "rekey-before-entries")                                            \
    POINT(PRUNE_BEFORE_REMOVAL, "prune-before-removal")                                            \
    POINT(SWEEP_BEFORE_CLEARING, "sweep-before-clearing")                                          \
    POINT(CATALOG_AFTER_SNAPSHOT, "catalog-after-snapshot")                                        \
    POINT(CHECKPOINT_AFTER_BEGIN, "checkpoint-after-begin")                                        \
    POINT(CHECKPOINT_BEFORE_SYNC, "checkpoint-before-sync")                                        \
    POINT(CHECKPOINT_BEFORE_END, "checkpoint-before-end")                                          \
    POINT(CHECKPOINT_BEFORE_MASTER, "checkpoint-before-master")                                    \
    POINT(CHECKPOINT_AFTER_MASTER, "checkpoint-after-master")                                      \
    POINT(DISCARD_BEFORE, "discard-before")                                                        \
    POINT(DISCARD_BEFORE_UNLINK, "discard-before-unlink")                                          \
    POINT(DISCARD_AFTER_UNLINK, "discard-after-unlink")                                            \
    POINT(ANALYSIS_BEFORE, "analysis-before")                                                      \
    POINT(ANALYSIS_RECORD, "analysis-record")                                                      \
    POINT(ANALYSIS_AFTER, "analysis-after")                                                        \
    POINT(REDO_BEFORE, "redo-before")                                                              \
    POINT(REDO_RECORD, "redo-record")                                                              \
    POINT(REDO_AFTER, "redo-after")                                                                \
    POINT(UNDO_BEFORE, "undo-before")                                                              \
    POINT(UNDO_AFTER_CLR, "undo-after-clr")                                                        \
    POINT(UNDO_AFTER_END, "undo-after-end")

#define TEST_POINT_ENUM(id, name) POINT_##id,

typedef enum TestPoint
{
    TEST_POINT_LIST(TEST_POINT_ENUM) TEST_POINT_COUNT
} TestPoint;

typedef struct TestPointStatus
{
    const char *name;
    const char *action;
    int64 hits;
    int waiting;
} TestPointStatus;

extern const SharedArea test_point_area;

extern void test_point_reached(TestPoint point);
extern void test_point_arm(const char *name, const char *action, int skip);
extern TestPointStatus test_point_status(TestPoint point);

static inline void
test_point(TestPoint point)
{
    if (unlikely(setting_test_points))
        test_point_reached(point);
}

#endif
