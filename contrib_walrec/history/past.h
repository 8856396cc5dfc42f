/*
 * What has happened to some tables between a history point and now.
 *
 * "Now" is a snapshot. A row that it sees is on its page, and stays there while the snapshot is
 * held. A row whose deletion it sees is in the log, whole, whatever VACUUM has done since. One pass
 * over the log finds those rows and all else that the chains do not show.
 */
#ifndef WALREC_HISTORY_PAST_H
#define WALREC_HISTORY_PAST_H

#include "history/lookup.h"
#include "history/members.h"
#include "txn/point_record.h"

#include "utils/snapshot.h"

typedef enum Purpose
{
    FOR_ROWS,    /* a moved row counts as two */
    FOR_CHANGES, /* a moved row stays one, and commit times are kept */
    FOR_REVERT   /* a moved row stays one, and our own earlier changes count as committed */
} Purpose;

typedef struct Revert
{
    TransactionId by;
    TransactionId of;
} Revert;

typedef struct Past
{
    Purpose purpose;
    HistoryPoint since;
    Snapshot now;
    Lsn settled_lsn; /* below it, every version on a chain is committed for that snapshot */
    Lsn end_lsn;
    Members members;

    Lookup *tombstones;   /* keys: the LSNs of deletions since the point */
    Lookup *not_deleted;  /* from one of those to its CLR, or to the insert in another partition */
    Lookup *moves;        /* from the LSN of a move's insert to that of its tombstone */
    Lookup *values;       /* from a TOAST value to the LSN of the last part of each copy */
    Lookup *commit_times; /* from an xid */
    List *reverts;        /* of Revert: those that have committed, and our own */
} Past;

static inline uint64
past_value_key(Oid toast_table, Oid value)
{
    return (uint64) toast_table << 32 | value;
}

/* Takes the snapshot. The caller then adds the members and calls past_survey(). */
extern Past *past_begin(HistoryPoint since, Purpose purpose, const Members *members);

/* Reads the log. It is an error if something since the point hides a member's older rows. */
extern void past_survey(Past *past);

extern void past_end(Past *past);

/* For a version on a chain, or a record that no CLR has undone: whether "now" sees it. */
extern bool past_is_committed(const Past *past, Lsn lsn, TransactionId xid);

/* Reads a record that history needs. It is an error if that has been discarded. */
extern void past_read(Lsn lsn, LogRecord *record, RecordBuffer *buffer);

#endif
