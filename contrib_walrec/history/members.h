/* The tables whose past is read together: one table, or its partitions and children. */
#ifndef WALREC_HISTORY_MEMBERS_H
#define WALREC_HISTORY_MEMBERS_H

#include "log/record.h"

#include "access/attmap.h"
#include "fmgr.h"
#include "nodes/execnodes.h"
#include "utils/rel.h"

/* A walrec table with a file of its own. */
typedef struct Member
{
    Relation relation;
    Relation root;               /* its rows are given with this table's columns */
    AttrMap *columns;            /* for each of those, the number of its own; zero if dropped */
    TupleTableSlot *slot;        /* for taking its rows apart */
    ExprState **virtual_columns; /* by its own column; NULL if none is generated on reading */
    BlockNumber blocks;
    uint8 *changed_blocks; /* a bit for each; NULL if none has changed */
    Lsn born_lsn;          /* of the note that its file was made, if that is since the point */
    TransactionId born_xid;
    bool has_unrecorded_fellow; /* a partition of the same table has no history */
} Member;

typedef struct Members
{
    Member *all; /* by file number, once sorted */
    int count;
    List *relations; /* all that are open, also those without a file */
    EState *estate;  /* for virtual columns */
} Members;

/* Whether the user could select every column of every row through SQL. */
extern bool table_is_readable(Oid table);
extern void table_require_readable(Oid table);

/* Refuses all but a permanent walrec table. */
extern void table_require_logged(Relation relation);

/* The table whose row type the call's first argument has. The user must be able to read it. */
extern Relation table_open_for_type(Oid type);

/* Adds an open table and all below it, which must all be permanent walrec tables. */
extern void members_add_all(Members *members, Relation root);

/* Adds those of a table's partitions that are, or else the table itself, locked for writing. */
extern void members_add_partitions(Members *members, Oid root);

/* Call after the last addition. Members do not move from then on. */
extern void members_sort(Members *members);

/* NULL if no member has this file. */
extern Member *members_find(const Members *members, Oid file_number);
extern bool members_include(const Members *members, Oid table);

/* Closes the tables, and keeps their locks. */
extern void members_close(Members *members);

#endif
