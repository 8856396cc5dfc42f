/*
 * The transaction table: one entry for each top-level transaction, from its first change until
 * its END is in the log. Subtransactions share their parent's entry and prevLSN chain.
 *
 * Entries come and go under LOCK_TRANSACTIONS; their chains advance under LOCK_APPEND.
 */
#ifndef WALREC_TXN_TXN_TABLE_H
#define WALREC_TXN_TXN_TABLE_H

#include "log/record.h"
#include "shared.h"

#include "datatype/timestamp.h"

typedef enum TxnState
{
    TXN_FREE,
    TXN_ACTIVE,    /* a backend owns it, also while that backend rolls it back */
    TXN_IN_DOUBT,  /* prepared, or found by analysis: the server knows its outcome */
    TXN_COMMITTED, /* awaits its COMMIT and END */
    TXN_LOSER      /* awaits undo, by whoever holds LOCK_UNDO */
} TxnState;

typedef struct Txn
{
    TransactionId xid;
    TransactionId newest_xid; /* the last subtransaction to begin writing; invalid if unknown */
    TxnState state;
    LogChain chain;
    int pid;
    uint64 undo_bytes;    /* about what its CLRs would take; counted by its backend */
    Oid database;         /* invalid if unknown */
    bool from_restart;    /* analysis found it, and it was not prepared */
    TimestampTz retry_at; /* its undo failed; the worker leaves it alone until then */
} Txn;

/* An entry as a checkpoint stores it and analysis rebuilds it. */
typedef struct TxnSummary
{
    TransactionId xid;
    LogChain chain;
} TxnSummary;

extern const SharedArea txn_table_area;

/* Entries at or above txn_table_extent() are free. */
extern int txn_table_capacity(void);
extern int txn_table_extent(void);
extern Txn *txn_table_entry(int index);

/* Whether it is known to hold every unfinished writer, as it does not on a standby or at start. */
extern bool txn_table_is_complete(void);

/* NULL if the table is full. The caller holds LOCK_TRANSACTIONS, as for txn_table_remove(). */
extern Txn *txn_table_add(TransactionId xid, TxnState state);
extern void txn_table_remove(Txn *txn);

/* Only changes shared state, so it is fit for the commit callback. */
extern void txn_table_mark_committed(Txn *txn);

/* Appends COMMIT and END for committed entries, if at least this many are waiting. */
extern void txn_table_log_commits(int at_least);

/* Asks the server what became of entries in doubt. Returns how many still are. */
extern int txn_table_settle(void);

/* Under LOCK_APPEND. Room for txn_table_capacity() entries. */
extern int txn_table_summarize(TxnSummary *summaries);

/* The lowest firstLSN, or the end of the log. Everything below it is committed or undone. */
extern Lsn txn_table_oldest_lsn(bool count_committed, Txn *oldest);

/* The log that rolling back every open transaction would write. */
extern uint64 txn_table_undo_bytes(void);

extern int txn_table_count(TxnState state);

#endif
