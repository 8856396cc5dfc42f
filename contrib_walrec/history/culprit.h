/* The transaction that is to be taken back, as the log shows it. */
#ifndef WALREC_HISTORY_CULPRIT_H
#define WALREC_HISTORY_CULPRIT_H

#include "history/past.h"

typedef struct Culprit
{
    TransactionId xid;
    Lsn first_lsn;
    Lsn last_lsn;
    List *files; /* the numbers of those that it changed in this database */
} Culprit;

/*
 * Reads its records, locks the tables that it changed with all their fellow partitions, and
 * surveys their past from its first change on. It is an error unless it committed, the log has all
 * of it, and the user may read those tables.
 */
extern Past *culprit_survey(TransactionId xid, Culprit *culprit);

#endif
