#include "test_point.h"

#include <signal.h>
#include <unistd.h>

#include "access/xlog.h"
#include "miscadmin.h"
#include "postmaster/interrupt.h"
#include "storage/pmsignal.h"
#include "storage/spin.h"
#include "utils/builtins.h"
#include "utils/varlena.h"
#include "utils/wait_event.h"

typedef enum PointAction
{
    ACTION_OFF,
    ACTION_CRASH,
    ACTION_WAIT,
    ACTION_ERROR
} PointAction;

typedef struct PointState
{
    slock_t mutex;
    PointAction action;
    int skip;
    int waiting;
    int64 hits;
} PointState;

#define TEST_POINT_NAME(id, name) name,

static const char *const point_names[] = {TEST_POINT_LIST(TEST_POINT_NAME)};
static const char *const action_names[] = {"off", "crash", "wait", "error"};
static volatile PointState *points;

static int
find_name(const char *const *names, int count, const char *name, const char *kind, const char *hint)
{
    for (int i = 0; i < count; i++)
        if (strcmp(names[i], name) == 0)
            return i;
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("unknown walrec %s \"%s\"", kind, name), errhint("%s", hint));
    pg_unreachable();
}

void
test_point_arm(const char *name, const char *action, int skip)
{
    int point = find_name(point_names, lengthof(point_names), name, "test point",
                          "The view walrec_test_points lists them.");
    int chosen = find_name(action_names, lengthof(action_names), action, "test point action",
                           "The actions are crash, wait, error and off.");

    if (!setting_test_points)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("walrec test points are not enabled"),
                errhint("Set walrec.test_points = on and restart the server."));
    if (skip < 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("the number of hits to skip must not be negative"));
    SpinLockAcquire(&points[point].mutex);
    points[point].action = chosen;
    points[point].skip = skip;
    SpinLockRelease(&points[point].mutex);
}

TestPointStatus
test_point_status(TestPoint point)
{
    return (TestPointStatus){.name = point_names[point],
                             .action = action_names[points[point].action],
                             .hits = points[point].hits,
                             .waiting = points[point].waiting};
}

static void
count_waiter(volatile PointState *state, int change)
{
    SpinLockAcquire(&state->mutex);
    state->waiting += change;
    SpinLockRelease(&state->mutex);
}

/* Polls, because a point may lie inside a critical section or hold off interrupts. */
static void
wait_for_release(volatile PointState *state)
{
    count_waiter(state, 1);
    pgstat_report_wait_start(PG_WAIT_EXTENSION);
    while (state->action == ACTION_WAIT && !ProcDiePending && !QueryCancelPending &&
           !ShutdownRequestPending)
    {
        if (IsUnderPostmaster && !PostmasterIsAlive())
            _exit(1);
        pg_usleep(2000);
    }
    pgstat_report_wait_end();
    count_waiter(state, -1);
}

void
test_point_reached(TestPoint point)
{
    volatile PointState *state = &points[point];
    PointAction action;

    SpinLockAcquire(&state->mutex);
    state->hits++;
    action = state->skip > 0 ? ACTION_OFF : state->action;
    if (state->skip > 0)
        state->skip--;
    SpinLockRelease(&state->mutex);

    if (action == ACTION_OFF)
        return;
    /* A test that stops here wants to find this process's records after the crash. */
    if (action != ACTION_ERROR && CritSectionCount == 0 && !RecoveryInProgress())
        XLogFlush(XactLastRecEnd);
    if (action == ACTION_ERROR)
        ereport(ERROR, errmsg("walrec test point %s failed on request", point_names[point]));
    if (action == ACTION_WAIT)
        wait_for_release(state);
    else
    {
        ereport(LOG, errmsg("walrec test point %s crashes this process", point_names[point]));
        kill(getpid(), SIGKILL);
    }
}

static void
arm_from_setting(void)
{
    List *entries;
    ListCell *cell;

    if (!SplitGUCList(pstrdup(setting_armed_points), ',', &entries))
        ereport(ERROR, errmsg("walrec.armed_points is not a comma-separated list"));
    foreach (cell, entries)
    {
        List *parts;

        if (!SplitGUCList(pstrdup(lfirst(cell)), ':', &parts) || list_length(parts) < 2 ||
            list_length(parts) > 3)
            ereport(ERROR, errmsg("\"%s\" in walrec.armed_points is not name:action[:skip]",
                                  (char *) lfirst(cell)));
        test_point_arm(linitial(parts), lsecond(parts),
                       list_length(parts) == 3 ? pg_strtoint32(lthird(parts)) : 0);
    }
}

static Size
area_size(void)
{
    return sizeof(PointState) * TEST_POINT_COUNT;
}

static void
area_attach(void *memory)
{
    static bool armed_once = false;

    points = memory;
    for (int i = 0; i < TEST_POINT_COUNT; i++)
        SpinLockInit(&points[i].mutex);

    /* Not again when the postmaster restarts its children: a crash point would loop. */
    if (setting_test_points && !armed_once)
        arm_from_setting();
    armed_once = true;
}

const SharedArea test_point_area = {"walrec test points", area_size, area_attach};
