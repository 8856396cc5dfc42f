#include "history/members.h"

#include "access/relation.h"
#include "catalog/objectaddress.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_namespace_d.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "rewrite/rewriteHandler.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"

#include "access_method.h"

static bool
may_select_all(Oid table)
{
    return pg_class_aclcheck(table, GetUserId(), ACL_SELECT) == ACLCHECK_OK ||
           pg_attribute_aclcheck_all(table, GetUserId(), ACL_SELECT, ACLMASK_ALL) == ACLCHECK_OK;
}

static bool
may_use_schema_of(Oid table)
{
    return object_aclcheck(NamespaceRelationId, get_rel_namespace(table), GetUserId(), ACL_USAGE) ==
           ACLCHECK_OK;
}

bool
table_is_readable(Oid table)
{
    return may_use_schema_of(table) && may_select_all(table) &&
           check_enable_rls(table, InvalidOid, true) != RLS_ENABLED;
}

void
table_require_readable(Oid table)
{
    if (!may_use_schema_of(table))
        aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_SCHEMA,
                       get_namespace_name(get_rel_namespace(table)));
    if (!may_select_all(table))
        aclcheck_error(ACLCHECK_NO_PRIV, get_relkind_objtype(get_rel_relkind(table)),
                       get_rel_name(table));
    if (!table_is_readable(table))
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("permission denied for table %s, which has row-level security",
                       get_rel_name(table)),
                errdetail("Policies cannot be applied to the past or to whole pages."),
                errhint("Use a role that bypasses them."));
}

void
table_require_logged(Relation relation)
{
    if (!relation_is_walrec(relation))
        ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
                errmsg("\"%s\" is not a walrec table", RelationGetRelationName(relation)));
    if (!RelationIsPermanent(relation))
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("%s table \"%s\" has no history",
                       RelationUsesLocalBuffers(relation) ? "temporary" : "unlogged",
                       RelationGetRelationName(relation)));
}

Relation
table_open_for_type(Oid type)
{
    Oid table = OidIsValid(type) ? get_typ_typrelid(type) : InvalidOid;
    Relation relation;

    if (!OidIsValid(table))
        ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
                errmsg("the first argument must have the row type of a walrec table"),
                errhint("Write it as NULL::table_name."));
    relation = relation_open(table, AccessShareLock);
    table_require_readable(table);
    return relation;
}

static void
prepare_virtual_columns(Members *members, Member *member)
{
    TupleDesc descriptor = RelationGetDescr(member->relation);

    for (int i = 0; i < descriptor->natts; i++)
    {
        Form_pg_attribute column = TupleDescAttr(descriptor, i);

        if (!column->attgenerated || column->attgenerated == ATTRIBUTE_GENERATED_STORED)
            continue;
        if (members->estate == NULL)
            members->estate = CreateExecutorState();
        if (member->virtual_columns == NULL)
            member->virtual_columns = palloc0(sizeof(ExprState *) * descriptor->natts);
        member->virtual_columns[i] = ExecPrepareExpr(
            (Expr *) build_column_default(member->relation, i + 1), members->estate);
    }
}

/* The array has room for it. */
static void
add_member(Members *members, Relation relation, Relation root)
{
    Member *member = &members->all[members->count++];
    TupleDesc descriptor = RelationGetDescr(relation);

    *member = (Member){
        .relation = relation,
        .root = root,
        .columns = build_attrmap_by_name(descriptor, RelationGetDescr(root) SINCE_16(, false)),
        .slot = MakeSingleTupleTableSlot(descriptor, &TTSOpsHeapTuple)};
    member->slot->tts_tableOid = RelationGetRelid(relation);
    prepare_virtual_columns(members, member);
}

static void
make_room(Members *members, int more)
{
    Size size = sizeof(Member) * (members->count + more);

    members->all = members->all ? repalloc(members->all, size) : palloc(size);
}

static Relation
open_locked(Members *members, Oid table)
{
    members->relations = lappend(members->relations, relation_open(table, NoLock));
    return llast(members->relations);
}

static void
refuse_pending_detach(Relation parent)
{
    bool pending = false;

    find_inheritance_children_extended(RelationGetRelid(parent), true, NoLock, &pending, NULL);
    if (pending)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("table \"%s\" has no readable time while a partition is being detached",
                       RelationGetRelationName(parent)),
                errhint("Read the partitions one by one."));
}

void
members_add_all(Members *members, Relation root)
{
    List *tables = find_all_inheritors(RelationGetRelid(root), AccessShareLock, NULL);
    ListCell *cell;

    make_room(members, list_length(tables));
    foreach (cell, tables)
    {
        Relation relation = open_locked(members, lfirst_oid(cell));

        if (relation != root && RELATION_IS_OTHER_TEMP(relation))
            continue;
        if (relation->rd_rel->relkind == RELKIND_PARTITIONED_TABLE)
            refuse_pending_detach(relation);
        else
        {
            table_require_logged(relation);
            add_member(members, relation, root);
        }
    }
}

void
members_add_partitions(Members *members, Oid root)
{
    List *tables = list_make1_oid(root);
    Relation first = NULL;
    int earlier_count = members->count;
    bool some_unrecorded = false;
    ListCell *cell;

    LockRelationOid(root, RowExclusiveLock);
    if (get_rel_relkind(root) == RELKIND_PARTITIONED_TABLE)
        tables = find_all_inheritors(root, RowExclusiveLock, NULL);
    make_room(members, list_length(tables));
    foreach (cell, tables)
    {
        Relation relation = open_locked(members, lfirst_oid(cell));

        if (first == NULL)
            first = relation;
        if (relation_is_walrec(relation) && RelationIsPermanent(relation))
            add_member(members, relation, first);
        else if (relation->rd_rel->relkind != RELKIND_PARTITIONED_TABLE)
            some_unrecorded = true;
    }
    for (int i = earlier_count; i < members->count; i++)
        members->all[i].has_unrecorded_fellow = some_unrecorded;
}

static int
compare_with_member(const void *number, const void *member)
{
    Oid a = *(const Oid *) number;
    Oid b = ((const Member *) member)->relation->rd_locator.relNumber;

    return (a > b) - (a < b);
}

static int
compare_members(const void *left, const void *right)
{
    return compare_with_member(&((const Member *) left)->relation->rd_locator.relNumber, right);
}

void
members_sort(Members *members)
{
    if (members->count > 1)
        qsort(members->all, members->count, sizeof(Member), compare_members);

    /* Only tables in different tablespaces can, once OIDs have wrapped around. */
    for (int i = 1; i < members->count; i++)
        if (compare_members(&members->all[i - 1], &members->all[i]) == 0)
            ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                    errmsg("the history of \"%s\" and \"%s\" cannot be read together",
                           RelationGetRelationName(members->all[i - 1].relation),
                           RelationGetRelationName(members->all[i].relation)),
                    errdetail("Their files have the same number."));
}

Member *
members_find(const Members *members, Oid file_number)
{
    return bsearch(&file_number, members->all, members->count, sizeof(Member), compare_with_member);
}

bool
members_include(const Members *members, Oid table)
{
    ListCell *cell;

    foreach (cell, members->relations)
        if (RelationGetRelid((Relation) lfirst(cell)) == table)
            return true;
    return false;
}

void
members_close(Members *members)
{
    ListCell *cell;

    for (int i = 0; i < members->count; i++)
        ExecDropSingleTupleTableSlot(members->all[i].slot);
    foreach (cell, members->relations)
        relation_close(lfirst(cell), NoLock);
    if (members->estate)
        FreeExecutorState(members->estate);
}
