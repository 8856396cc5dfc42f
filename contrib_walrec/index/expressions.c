#include "index/expressions.h"

#include "access/xact.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#define CACHE_SLOTS 64

/*
 * An index's compiled expressions. Like the executor's, they serve one command of one
 * subtransaction, so that neither DDL nor an error can leave them out of date.
 */
typedef struct Program
{
    Oid index;
    SubTransactionId subtransaction;
    CommandId command;
    MemoryContext memory;
    MemoryContextCallback on_delete;
    ExprContext *context;
    ExprState *predicate;
    ExprState *expressions[INDEX_MAX_KEYS]; /* NULL for a plain column */
    KeyColumn types[INDEX_MAX_KEYS];
} Program;

/*
 * A program leaves the cache while it runs, since its functions may come back here. Its memory is
 * then the caller's, so that an error leaves nothing behind.
 */
static Program *programs[CACHE_SLOTS];

static void
forget_program(void *argument)
{
    Program *program = argument;

    if (programs[program->index % CACHE_SLOTS] == program)
        programs[program->index % CACHE_SLOTS] = NULL;
}

/*
 * Compiling checks the right to call the functions. A reader of a heap table needs none, so where
 * readers compute keys, the owner's right counts. Those functions are all built in.
 */
static void
compile_expressions(Program *program, Relation index)
{
    List *predicate = RelationGetIndexPredicate(index);
    List *expressions = RelationGetIndexExpressions(index);
    bool for_readers = index_kind(index) == INDEX_MANY_ENTRIES;
    int next = 0;
    int security;
    Oid user;

    GetUserIdAndSecContext(&user, &security);
    if (for_readers)
        SetUserIdAndSecContext(index->rd_rel->relowner, security | SECURITY_RESTRICTED_OPERATION);
    program->predicate = ExecInitQual(predicate, NULL);
    for (int i = 0; i < IndexRelationGetNumberOfAttributes(index); i++)
    {
        KeyColumn *type = &program->types[i];
        Expr *expression;

        if (index->rd_index->indkey.values[i] != 0)
            continue;
        expression = list_nth(expressions, next++);
        program->expressions[i] = ExecInitExpr(expression, NULL);
        get_typlenbyval(exprType((Node *) expression), &type->length, &type->by_value);
    }
    SetUserIdAndSecContext(user, security);
}

static Program *
compile(Relation index)
{
    MemoryContext memory = AllocSetContextCreate(CurrentMemoryContext, "walrec index expressions",
                                                 ALLOCSET_DEFAULT_SIZES);
    MemoryContext outer = MemoryContextSwitchTo(memory);
    Program *program = palloc0(sizeof(Program));

    program->index = RelationGetRelid(index);
    program->subtransaction = GetCurrentSubTransactionId();
    program->command = GetCurrentCommandId(false);
    program->memory = memory;
    program->on_delete = (MemoryContextCallback){forget_program, program};
    MemoryContextRegisterResetCallback(memory, &program->on_delete);
    program->context = CreateStandaloneExprContext();
    compile_expressions(program, index);
    MemoryContextSwitchTo(outer);
    return program;
}

static Program *
take_program(Relation index)
{
    Program **cached = &programs[RelationGetRelid(index) % CACHE_SLOTS];
    Program *program = *cached;

    if (program == NULL || program->index != RelationGetRelid(index) ||
        program->subtransaction != GetCurrentSubTransactionId() ||
        program->command != GetCurrentCommandId(false))
        return compile(index);
    *cached = NULL;
    MemoryContextSetParent(program->memory, CurrentMemoryContext);
    return program;
}

static void
put_program(Program *program)
{
    Program **cached = &programs[program->index % CACHE_SLOTS];

    if (*cached)
        MemoryContextDelete((*cached)->memory);
    MemoryContextSetParent(program->memory, TopTransactionContext);
    *cached = program;
}

/* The value as a row or an entry would give it back: a short integer's high bits may differ. */
static Datum
stored_copy(const KeyColumn *column, Datum value)
{
    if (!column->by_value)
        return datumCopy(value, false, column->length);
    if (column->length == sizeof(int32))
        return Int32GetDatum(DatumGetInt32(value));
    if (column->length == sizeof(int16))
        return Int16GetDatum(DatumGetInt16(value));
    return column->length == sizeof(char) ? CharGetDatum(DatumGetChar(value)) : value;
}

bool
expressions_compute(Relation table, Relation index, HeapTuple row, IndexKey *key)
{
    Program *program = take_program(index);
    TupleTableSlot *slot = MakeSingleTupleTableSlot(RelationGetDescr(table), &TTSOpsHeapTuple);
    bool included;

    program->context->ecxt_scantuple = ExecStoreHeapTuple(row, slot, false);
    included = ExecQual(program->predicate, program->context);
    for (int i = 0; included && i < key->count; i++)
    {
        KeyColumn *column = &key->columns[i];
        Datum value;

        if (program->expressions[i] == NULL)
            continue;
        *column = program->types[i];
        value = ExecEvalExprSwitchContext(program->expressions[i], program->context, &column->null);
        if (!column->null)
            column->value = stored_copy(column, value);
    }
    ReScanExprContext(program->context);
    ExecDropSingleTupleTableSlot(slot);
    put_program(program);
    return included;
}
