#include "inspect/result.h"

#include "access/relation.h"
#include "access/xlog.h"
#include "catalog/objectaddress.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/pg_lsn.h"

#include "access_method.h"
#include "recover_error.h"
#include "recovery/restart.h"
#include "txn/txn_table.h"

void
result_add(ResultRow *row, Datum value, bool present)
{
    Assert(row->count < RESULT_MAX_COLUMNS);
    row->values[row->count] = value;
    row->nulls[row->count++] = !present;
}

void
result_add_count(ResultRow *row, int64 count)
{
    result_add(row, Int64GetDatum(count), true);
}

void
result_add_lsn(ResultRow *row, Lsn lsn)
{
    result_add(row, LSNGetDatum(lsn), lsn != NO_LSN);
}

void
result_add_xid(ResultRow *row, TransactionId xid)
{
    result_add(row, TransactionIdGetDatum(xid), TransactionIdIsValid(xid));
}

void
result_add_text(ResultRow *row, const char *text)
{
    result_add(row, text ? CStringGetTextDatum(text) : 0, text != NULL);
}

void
result_add_json(ResultRow *row, const char *json)
{
    result_add(row, json ? DirectFunctionCall1(jsonb_in, CStringGetDatum(json)) : 0, json != NULL);
}

void
result_add_page(ResultRow *row, RelFileLocator file, BlockNumber block)
{
    Oid relation = relation_of_file(file);

    result_add(row, ObjectIdGetDatum(relation), OidIsValid(relation));
    result_add(row, ObjectIdGetDatum(file.relNumber), OidIsValid(file.relNumber));
    result_add(row, Int64GetDatum(block), OidIsValid(file.relNumber));
}

void
result_emit(FunctionCallInfo call, const ResultRow *row)
{
    ReturnSetInfo *result = (ReturnSetInfo *) call->resultinfo;

    if (row->count != result->setDesc->natts)
        elog(ERROR, "the walrec library does not match the installed extension");
    tuplestore_putvalues(result->setResult, result->setDesc, (Datum *) row->values,
                         (bool *) row->nulls);
}

static void
log_commits(void)
{
    txn_table_log_commits(1);
}

bool
catch_up_log(void)
{
    if (!restart_finish(true))
        return false;
    if (!RecoveryInProgress())
    {
        txn_table_settle();

        /* On a full disk the views must still show what holds the log. */
        run_catching_errors(log_commits, WARNING);
    }
    return true;
}

Oid
relation_of_file(RelFileLocator file)
{
    return file.dbOid == MyDatabaseId ? RelidByRelfilenumber(file.spcOid, file.relNumber)
                                      : InvalidOid;
}

Relation
open_walrec_table(Oid id)
{
    Relation relation = try_relation_open(id, AccessShareLock);

    if (relation == NULL)
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
                errmsg("relation with OID %u does not exist", id));
    if (!relation_is_walrec(relation))
        ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
                errmsg("\"%s\" is not a walrec table", RelationGetRelationName(relation)));
    if (RELATION_IS_OTHER_TEMP(relation))
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("cannot access temporary tables of other sessions"));
    if (!RelationIsPermanent(relation) && RecoveryInProgress())
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("cannot access temporary or unlogged relations during recovery"));
    if (pg_class_aclcheck(id, GetUserId(), ACL_SELECT) != ACLCHECK_OK)
        aclcheck_error(ACLCHECK_NO_PRIV, get_relkind_objtype(relation->rd_rel->relkind),
                       RelationGetRelationName(relation));
    restart_require();
    return relation;
}

void
require_block(Relation relation, int64 block)
{
    BlockNumber blocks = RelationGetNumberOfBlocks(relation);

    if (block < 0 || block >= blocks)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("block %lld is out of range for table \"%s\", which has %u blocks",
                       (long long) block, RelationGetRelationName(relation), blocks));
}
