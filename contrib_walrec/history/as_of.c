#include "history/as_of.h"

#include "access/relation.h"
#include "funcapi.h"
#include "utils/timestamp.h"

#include "history/moment.h"

AsOf
as_of_begin(Oid type, NullableDatum time)
{
    Relation table = table_open_for_type(type);
    Past *past;

    if (time.isnull)
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                errmsg("the time to read as of must not be null"));
    past = past_begin(moment_at(DatumGetTimestampTz(time.value)), FOR_ROWS, NULL);
    members_add_all(&past->members, table);
    past_survey(past);
    return (AsOf){table, trail_create(past), old_row_create()};
}

bool
as_of_next(const AsOf *read, const ColumnList *columns)
{
    Trail *trail = read->trail;

    while (trail_next_row(trail))
    {
        while (!trail_is_at_point(trail))
            trail_step_back(trail);
        if (trail->exists)
        {
            old_row_read(read->row, trail, columns);
            return true;
        }
    }
    return false;
}

void
as_of_end(const AsOf *read)
{
    past_end(read->trail->past);
    relation_close(read->table, NoLock);
}

PG_FUNCTION_INFO_V1(walrec_as_of);

/* The server runs this where a query cannot use the scan in as_of_scan.c. */
Datum
walrec_as_of(PG_FUNCTION_ARGS)
{
    AsOf read = as_of_begin(get_fn_expr_argtype(fcinfo->flinfo, 0), fcinfo->args[1]);
    ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;

    InitMaterializedSRF(fcinfo, 0);
    while (as_of_next(&read, NULL))
        tuplestore_putvalues(result->setResult, result->setDesc, read.row->values, read.row->nulls);
    as_of_end(&read);
    return (Datum) 0;
}
