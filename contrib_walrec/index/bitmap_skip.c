#include "index/bitmap_skip.h"

#include "executor/executor.h"
#include "nodes/nodeFuncs.h"
#include "utils/guc.h"

#include "access_method.h"

#if PG_VERSION_NUM < 170000

static ExecutorStart_hook_type next_hook;

static bool
forbid_skipping(PlanState *node, void *unused)
{
    if (IsA(node, BitmapHeapScanState) &&
        relation_is_walrec(((ScanState *) node)->ss_currentRelation))
        ((BitmapHeapScanState *) node)->can_skip_fetch = false;
    return planstate_tree_walker(node, forbid_skipping, NULL);
}

static void
start_executor(QueryDesc *query, int flags)
{
    (next_hook ? next_hook : standard_ExecutorStart)(query, flags);
    forbid_skipping(query->planstate, NULL);
}

/* The library may have been built against another minor release than the one that runs it. */
void
bitmap_skip_install_hook(void)
{
    long version = strtol(GetConfigOption("server_version_num", false, false), NULL, 10);

    if (version >= (version < 160000 ? 150013 : 160009))
        return;
    next_hook = ExecutorStart_hook;
    ExecutorStart_hook = start_executor;
}

#else

void
bitmap_skip_install_hook(void)
{
}

#endif
