#include "history/target.h"

#include "catalog/index.h"
#include "catalog/partition.h"
#include "catalog/pg_publication.h"
#include "catalog/pg_trigger.h"
#include "commands/trigger.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "optimizer/optimizer.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"

/* The table and the partitioned tables above it: the names by which SQL reaches its rows. */
static List *
names_of(Oid table)
{
    return lcons_oid(table, get_rel_relispartition(table) ? get_partition_ancestors(table) : NIL);
}

void
target_require_readable(Oid table)
{
    ListCell *cell;

    foreach (cell, names_of(table))
        if (table_is_readable(lfirst_oid(cell)))
            return;
    table_require_readable(table);
}

static bool
may_write_column(Oid table, Form_pg_attribute column, AclMode mode)
{
    return column->attisdropped || column->attgenerated ||
           pg_attribute_aclcheck(table, get_attnum(table, NameStr(column->attname)), GetUserId(),
                                 mode) == ACLCHECK_OK;
}

/* With a NULL list, all columns are written. */
static bool
may_write_through(Oid table, TupleDesc root, AclMode mode, const ColumnList *columns)
{
    if (!table_is_readable(table))
        return false;
    if (pg_class_aclcheck(table, GetUserId(), mode) == ACLCHECK_OK)
        return true;
    if (mode == ACL_DELETE ||
        pg_attribute_aclcheck_all(table, GetUserId(), mode, ACLMASK_ANY) != ACLCHECK_OK)
        return false;
    for (int i = 0; i < (columns ? columns->count : root->natts); i++)
        if (!may_write_column(table, TupleDescAttr(root, columns ? columns->indexes[i] : i), mode))
            return false;
    return true;
}

static void
require_privilege(const Member *member, AclMode mode, const ColumnList *columns)
{
    ListCell *cell;

    foreach (cell, names_of(RelationGetRelid(member->relation)))
        if (may_write_through(lfirst_oid(cell), RelationGetDescr(member->root), mode, columns))
            return;
    aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_TABLE, RelationGetRelationName(member->relation));
}

static bool
has_trigger_or_rule(Relation relation, CmdType command)
{
    int type = command == CMD_INSERT   ? TRIGGER_TYPE_INSERT
               : command == CMD_UPDATE ? TRIGGER_TYPE_UPDATE
                                       : TRIGGER_TYPE_DELETE;

    for (int i = 0; relation->trigdesc && i < relation->trigdesc->numtriggers; i++)
    {
        const Trigger *trigger = &relation->trigdesc->triggers[i];

        if (!trigger->tgisinternal && trigger->tgenabled != TRIGGER_DISABLED &&
            (trigger->tgtype & type))
            return true;
    }
    for (int i = 0; relation->rd_rules && i < relation->rd_rules->numLocks; i++)
        if (relation->rd_rules->rules[i]->event == command)
            return true;
    return false;
}

/* A revert fires neither, and through SQL only the owner can get past them. */
static void
require_owner_of_triggers(Relation relation, CmdType command)
{
    if (has_trigger_or_rule(relation, command) &&
        !object_ownercheck(RelationRelationId, RelationGetRelid(relation), GetUserId()))
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("must be owner of table %s", RelationGetRelationName(relation)),
                errdetail("A revert would bypass its triggers or rules."));
}

static void
require_command(const Member *member, CmdType command)
{
    if (member->relation->rd_rel->relkind != RELKIND_RELATION)
        ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
                errmsg("cannot change materialized view \"%s\"",
                       RelationGetRelationName(member->relation)));
    require_owner_of_triggers(member->relation, command);
    require_owner_of_triggers(member->root, command);
    CheckCmdReplicaIdentity(member->relation, command);
}

void
target_require(Target *target, CmdType command, const ColumnList *columns)
{
    AclMode mode = command == CMD_INSERT   ? ACL_INSERT
                   : command == CMD_UPDATE ? ACL_UPDATE
                                           : ACL_DELETE;
    bool known = (target->permitted & mode) != 0;

    for (int i = 0; columns && i < columns->count; i++)
        known &= target->permitted_columns[columns->indexes[i]];
    if (likely(known))
        return;
    require_privilege(target->member, mode, columns);
    require_command(target->member, command);
    target->permitted |= mode;
    for (int i = 0; columns && i < columns->count; i++)
        target->permitted_columns[columns->indexes[i]] = true;
}

void
target_require_move(Target *from, Target *to, const ColumnList *columns)
{
    Relation root = from->member->root;

    if (may_write_through(RelationGetRelid(root), RelationGetDescr(root), ACL_UPDATE, columns))
    {
        require_command(from->member, CMD_DELETE);
        require_command(to->member, CMD_INSERT);
    }
    else
    {
        target_require(from, CMD_DELETE, NULL);
        target_require(to, CMD_INSERT, NULL);
    }
}

/* The numbers are offset as the server's sets of columns are. Zero is the whole row. */
static void
add_duty(Target *target, const Bitmapset *numbers, Duties duty)
{
    const AttrMap *map = target->member->columns;
    bool whole_row = bms_is_member(-FirstLowInvalidHeapAttributeNumber, numbers);

    for (int i = 0; i < map->maplen; i++)
    {
        if (map->attnums[i] == 0 ||
            !(whole_row ||
              bms_is_member(map->attnums[i] - FirstLowInvalidHeapAttributeNumber, numbers)))
            continue;
        target->column_duties[i] |= duty;
        if (TupleDescAttr(RelationGetDescr(target->member->relation), map->attnums[i] - 1)
                ->attgenerated)
            target->generated_duties |= duty;
    }
    target->all_duties |= duty;
}

static Bitmapset *
add_columns(Bitmapset *set, const AttrNumber *numbers, int count)
{
    for (int i = 0; i < count; i++)
        if (numbers[i] != 0)
            set = bms_add_member(set, numbers[i] - FirstLowInvalidHeapAttributeNumber);
    return set;
}

static void
find_unique_columns(Target *target)
{
    for (int i = 0; i < target->result->ri_NumIndices; i++)
    {
        const IndexInfo *index = target->result->ri_IndexRelationInfo[i];
        Bitmapset *numbers;

        if (!index->ii_Unique && index->ii_ExclusionOps == NULL)
            continue;
        numbers = add_columns(NULL, index->ii_IndexAttrNumbers, index->ii_NumIndexKeyAttrs);
        pull_varattnos((Node *) index->ii_Expressions, 1, &numbers);
        pull_varattnos((Node *) index->ii_Predicate, 1, &numbers);
        add_duty(target, numbers, DUTY_UNIQUE | (target->references ? DUTY_REFERENCES : 0));
    }
}

static void
add_foreign_key(Target *target, Trigger *trigger)
{
    Duties duty = target_foreign_key_duty(list_length(target->foreign_keys));
    Bitmapset *numbers = NULL;
    ListCell *cell;

    foreach (cell, RelationGetFKeyList(target->member->relation))
    {
        const ForeignKeyCacheInfo *key = lfirst(cell);

        if (key->conoid == trigger->tgconstraint)
            numbers = add_columns(numbers, key->conkey, key->nkeys);
    }
    add_duty(target, numbers ? numbers : bms_make_singleton(-FirstLowInvalidHeapAttributeNumber),
             duty);
    target->foreign_keys = lappend(target->foreign_keys, trigger);
}

static void
find_foreign_keys(Target *target)
{
    TriggerDesc *triggers = target->result->ri_TrigDesc;

    for (int i = 0; triggers && i < triggers->numtriggers; i++)
    {
        Trigger *trigger = &triggers->triggers[i];
        int side = RI_FKey_trigger_type(trigger->tgfoid);

        if (trigger->tgenabled == TRIGGER_DISABLED)
            continue;
        if (side == RI_TRIGGER_FK && TRIGGER_FOR_INSERT(trigger->tgtype))
            add_foreign_key(target, trigger);
        else if (side == RI_TRIGGER_PK && TRIGGER_FOR_DELETE(trigger->tgtype))
            target->references = lappend(target->references, trigger);
    }
}

static void
find_column_kinds(Target *target)
{
    TupleDesc root = RelationGetDescr(target->member->root);

    target->domains = palloc0(sizeof(ColumnDomain) * root->natts);
    for (int i = 0; i < root->natts; i++)
    {
        Form_pg_attribute column = TupleDescAttr(root, i);

        target->has_generated |= column->attgenerated != 0;
        target->domains[i].is_domain = !column->attisdropped && !column->attgenerated &&
                                       get_typtype(column->atttypid) == TYPTYPE_DOMAIN;
    }
}

Target *
target_open(Member *member, EState *estate)
{
    Target *target = palloc0(sizeof(Target));
    PublicationDesc publication;

    target->member = member;
    target->result = makeNode(ResultRelInfo);
    InitResultRelInfo(target->result, member->relation, 0, NULL, 0);
    ExecOpenIndices(target->result, false);
    target->slot = table_slot_create(member->relation, &estate->es_tupleTable);
    target->column_duties = palloc0(sizeof(Duties) * member->columns->maplen);
    target->permitted_columns = palloc0(member->columns->maplen);
    find_column_kinds(target);
    find_foreign_keys(target);
    find_unique_columns(target);
    RelationBuildPublicationDesc(member->relation, &publication);
    target->publishes_changes = publication.pubactions.pubinsert &&
                                publication.pubactions.pubupdate &&
                                publication.pubactions.pubdelete;
    return target;
}

void
target_close(Target *target)
{
    ExecCloseIndices(target->result);
    if (target->postponed)
        tuplestore_end(target->postponed);
}
