#include "inspect/values.h"

#include "access/tupmacs.h"
#include "catalog/pg_type_d.h"
#include "common/jsonapi.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "storage/procarray.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/json.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"

#include "page/row.h"
#include "txn/outcome.h"

#define SUMMARY_COLUMNS 4
#define SUMMARY_CHARACTERS 40

bool
values_are_permitted(Oid relation)
{
    return pg_class_aclcheck(relation, GetUserId(), ACL_SELECT) == ACLCHECK_OK &&
           check_enable_rls(relation, InvalidOid, true) != RLS_ENABLED;
}

static char *
value_to_json(Form_pg_attribute column, Datum value)
{
    StringInfoData json;
    Oid output;
    bool varlena;
    bool preferred;
    char category;
    char *text;

    if (column->atttypid == BOOLOID)
        return DatumGetBool(value) ? "true" : "false";

    /* The chunks of an old version's value may be gone. */
    if (column->attlen == -1 && VARATT_IS_EXTERNAL(DatumGetPointer(value)))
        return "\"(toasted)\"";

    getTypeOutputInfo(column->atttypid, &output, &varlena);
    get_type_category_preferred(column->atttypid, &category, &preferred);
    text = OidOutputFunctionCall(output, value);
    if (category == TYPCATEGORY_NUMERIC && IsValidJsonNumber(text, (int) strlen(text)))
        return text;
    initStringInfo(&json);
    escape_json(&json, text);
    return json.data;
}

bool
values_fit(TupleDesc descriptor, Bytes body)
{
    TupleBuffer tuple;
    uint32 length = body_to_tuple(body, InvalidTransactionId, &tuple.header);
    uint32 offset = tuple.header.t_hoff;
    int count = HeapTupleHeaderGetNatts(&tuple.header);

    if (count > descriptor->natts)
        return false;
    memset(tuple.bytes + length, 0, Min(sizeof(tuple) - length, VARHDRSZ + MAXIMUM_ALIGNOF));
    for (int i = 0; i < count; i++)
    {
        Form_pg_attribute column = TupleDescAttr(descriptor, i);
        const char *value;

        if ((tuple.header.t_infomask & HEAP_HASNULL) && att_isnull(i, tuple.header.t_bits))
            continue;
        if (offset >= length)
            return false;
        offset = att_align_pointer(offset, column->attalign, column->attlen, tuple.bytes + offset);
        value = tuple.bytes + offset;
        if (offset >= length || (column->attlen == -1 && VARATT_IS_EXTERNAL(value) &&
                                 VARTAG_EXTERNAL(value) != VARTAG_ONDISK))
            return false;
        offset = att_addlength_pointer(offset, column->attlen, value);
    }
    return offset == length;
}

bool
values_are_lasting(TransactionId xid)
{
    return outcome_so_far(xid) == OUTCOME_COMMITTED;
}

bool
values_are_readable(const LogRecord *record)
{
    return !record->after_alter || TransactionIdIsInProgress(record->xid) ||
           values_are_lasting(record->xid);
}

/* A row type can gain an attribute without any lock on the tables that store it. */
static bool
holds_row_type(Oid type)
{
    Oid base = getBaseType(type);
    Oid inner = get_element_type(base);

    check_stack_depth();
    if (!OidIsValid(inner))
        inner = get_range_subtype(base);
    if (!OidIsValid(inner))
        inner = get_multirange_range(base);
    return OidIsValid(inner) ? holds_row_type(inner) : get_typtype(base) == TYPTYPE_COMPOSITE;
}

RowValues *
values_of_body(Relation relation, Bytes body, bool lasting)
{
    TupleDesc descriptor = RelationGetDescr(relation);
    Datum columns[MaxHeapAttributeNumber];
    bool nulls[MaxHeapAttributeNumber];
    TupleBuffer buffer;
    HeapTupleData tuple = {.t_data = &buffer.header};
    RowValues *values;

    if (body.size == 0 || !values_fit(descriptor, body))
        return NULL;
    tuple.t_len = body_to_tuple(body, InvalidTransactionId, tuple.t_data);

    heap_deform_tuple(&tuple, descriptor, columns, nulls);

    values = palloc(sizeof(RowValues));
    *values = (RowValues){descriptor, palloc0(sizeof(char *) * descriptor->natts)};
    for (int i = 0; i < descriptor->natts; i++)
    {
        Form_pg_attribute column = TupleDescAttr(descriptor, i);

        if (column->attisdropped)
            continue;
        if (nulls[i])
            values->json[i] = "null";
        else if (!lasting && holds_row_type(column->atttypid))
            values->json[i] = "\"(uncommitted)\"";
        else
            values->json[i] = value_to_json(column, columns[i]);
    }
    return values;
}

char *
values_to_json(const RowValues *values)
{
    StringInfoData json;

    if (values == NULL)
        return NULL;
    initStringInfo(&json);
    appendStringInfoChar(&json, '{');
    for (int i = 0; i < values->descriptor->natts; i++)
    {
        if (values->json[i] == NULL)
            continue;
        if (json.len > 1)
            appendStringInfoChar(&json, ',');
        escape_json(&json, NameStr(TupleDescAttr(values->descriptor, i)->attname));
        appendStringInfo(&json, ":%s", values->json[i]);
    }
    appendStringInfoChar(&json, '}');
    return json.data;
}

static void
append_clipped(StringInfo text, const char *value)
{
    int length = (int) strlen(value);
    int kept = pg_mbcharcliplen(value, length, SUMMARY_CHARACTERS);

    appendBinaryStringInfo(text, value, kept);
    if (kept < length)
        appendStringInfoString(text, "...");
}

void
values_summarize(StringInfo text, const RowValues *before, const RowValues *after)
{
    const RowValues *last = after ? after : before;
    bool both = before && after;
    int shown = 0;

    for (int i = 0; last && i < last->descriptor->natts; i++)
    {
        if (last->json[i] == NULL || (both && strcmp(before->json[i], after->json[i]) == 0))
            continue;
        if (shown++ == SUMMARY_COLUMNS)
        {
            appendStringInfoString(text, ", ...");
            return;
        }
        appendStringInfo(text, "%s%s %s", shown == 1 ? ": " : ", ",
                         quote_identifier(NameStr(TupleDescAttr(last->descriptor, i)->attname)),
                         both ? "" : "= ");
        if (both)
        {
            append_clipped(text, before->json[i]);
            appendStringInfoString(text, " -> ");
        }
        append_clipped(text, last->json[i]);
    }
}
