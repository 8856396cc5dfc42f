#include "access_method.h"

#include "fmgr.h"

#include "upkeep/salvage_access.h"
#include "upkeep/upgrade.h"

static TableAmRoutine routine;

/* Rows leave a page as heap tuples, so all of the executor's fast paths for those apply. */
static const TupleTableSlotOps *
slot_callbacks(Relation relation)
{
    return &TTSOpsHeapTuple;
}

static void
fill_routine(void)
{
    routine.slot_callbacks = slot_callbacks;
    scan_set_callbacks(&routine);
    scan_partial_set_callbacks(&routine);
    fetch_set_callbacks(&routine);
    insert_set_callbacks(&routine);
    update_set_callbacks(&routine);
    delete_set_callbacks(&routine);
    lock_set_callbacks(&routine);
    index_build_set_callbacks(&routine);
    index_delete_set_callbacks(&routine);
    vacuum_set_callbacks(&routine);
    cluster_set_callbacks(&routine);
    storage_set_callbacks(&routine);
    definitions_wrap_callbacks(&routine);
    upgrade_wrap_callbacks(&routine);
    salvage_set_callbacks(&routine);
    routine.type = T_TableAmRoutine;
}

bool
relation_is_walrec(Relation relation)
{
    return relation->rd_tableam == &routine;
}

PG_FUNCTION_INFO_V1(walrec_handler);

Datum
walrec_handler(PG_FUNCTION_ARGS)
{
    if (routine.type != T_TableAmRoutine)
        fill_routine();
    PG_RETURN_POINTER(&routine);
}
