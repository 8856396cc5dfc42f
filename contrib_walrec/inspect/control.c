/* The functions that act: checkpoints and test points. */
#include "inspect/result.h"

#include "access/xlog.h"
#include "catalog/pg_authid_d.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/pg_lsn.h"

#include "recovery/checkpoint.h"
#include "recovery/discard.h"
#include "recovery/restart.h"
#include "test_point.h"

static CheckpointMode
mode_named(const char *name)
{
    for (int mode = 0; name && mode < CHECKPOINT_MODE_COUNT; mode++)
        if (strcmp(name, checkpoint_mode_names[mode]) == 0)
            return mode;
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("unknown checkpoint mode \"%s\": the modes are fuzzy, nonquiescent, "
                   "cache_consistent and commit_consistent",
                   name ? name : "NULL"));
    pg_unreachable();
}

PG_FUNCTION_INFO_V1(walrec_checkpoint);

Datum
walrec_checkpoint(PG_FUNCTION_ARGS)
{
    CheckpointMode mode =
        mode_named(PG_ARGISNULL(0) ? NULL : text_to_cstring(PG_GETARG_TEXT_PP(0)));
    Lsn lsn;

    if (!has_privs_of_role(GetUserId(), ROLE_PG_CHECKPOINT))
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("permission denied to take a walrec checkpoint"),
                errdetail("Only roles with the privileges of pg_checkpoint may."));
    if (RecoveryInProgress())
        ereport(ERROR, errcode(ERRCODE_READ_ONLY_SQL_TRANSACTION),
                errmsg("cannot take a walrec checkpoint during recovery"),
                errhint("Take it on the primary."));
    restart_require();
    lsn = checkpoint_take(mode);
    discard_log();
    PG_RETURN_LSN(lsn);
}

PG_FUNCTION_INFO_V1(walrec_arm_point);

Datum
walrec_arm_point(PG_FUNCTION_ARGS)
{
    if (!superuser())
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("only a superuser may arm a walrec test point"));
    test_point_arm(text_to_cstring(PG_GETARG_TEXT_PP(0)), text_to_cstring(PG_GETARG_TEXT_PP(1)),
                   PG_GETARG_INT32(2));
    PG_RETURN_VOID();
}

PG_FUNCTION_INFO_V1(walrec_test_points);

Datum
walrec_test_points(PG_FUNCTION_ARGS)
{
    InitMaterializedSRF(fcinfo, 0);
    for (int point = 0; point < TEST_POINT_COUNT; point++)
    {
        TestPointStatus status = test_point_status(point);
        ResultRow row = {0};

        result_add_text(&row, status.name);
        result_add_count(&row, status.hits);
        result_add_text(&row, status.action);
        result_add(&row, Int32GetDatum(status.waiting), true);
        result_emit(fcinfo, &row);
    }
    return (Datum) 0;
}
