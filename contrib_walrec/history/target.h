/* A table that a revert writes to: what the user may do to it, and the roles of its columns. */
#ifndef WALREC_HISTORY_TARGET_H
#define WALREC_HISTORY_TARGET_H

#include "history/old_row.h"

#include "utils/tuplestore.h"

/* What a write leaves to be done at the end. A bit for each foreign key follows these. */
#define DUTY_INDEX 0x01
#define DUTY_SUMMARIZE 0x02
#define DUTY_REFERENCES 0x04 /* no row may be left that refers to the row's old key */
#define DUTY_UNIQUE 0x08     /* never left: it only says that a unique key changes */
#define DUTY_FIRST_FOREIGN_KEY 4

typedef uint64 Duties;

typedef struct ColumnDomain
{
    bool is_domain;
    void *cache; /* the server's, of the domain's constraints */
} ColumnDomain;

typedef struct Target
{
    Member *member;
    ResultRelInfo *result;
    TupleTableSlot *slot;
    int64 rows; /* how many have been reverted */

    List *foreign_keys;      /* the triggers that check a new row */
    List *references;        /* a trigger for each foreign key that refers to this table */
    Duties *column_duties;   /* of a change, by column of the member's root */
    Duties generated_duties; /* of any update, through generated columns */
    Duties all_duties;
    ColumnDomain *domains; /* by column of the root */
    bool has_generated;
    bool publishes_changes;     /* of all three kinds */
    Tuplestorestate *postponed; /* rows to insert at the end, or NULL */

    AclMode permitted;       /* what has been checked so far */
    bool *permitted_columns; /* likewise for UPDATE, by column of the root */
} Target;

/* As in SQL, a right on a partitioned table reaches its partitions. */
extern void target_require_readable(Oid table);

extern Target *target_open(Member *member, EState *estate);
extern void target_close(Target *target);

/* Fails unless the user could do this through SQL. The columns are for CMD_UPDATE. */
extern void target_require(Target *target, CmdType command, const ColumnList *columns);

/* The same for an update that takes a row to another partition. */
extern void target_require_move(Target *from, Target *to, const ColumnList *columns);

static inline Duties
target_foreign_key_duty(int index)
{
    return UINT64CONST(1) << Min(DUTY_FIRST_FOREIGN_KEY + index, 63);
}

#endif
