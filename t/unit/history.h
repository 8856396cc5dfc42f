/* A random history of interleaved transactions on one page, beside a model of its rows. */
#ifndef WALREC_UNIT_HISTORY_H
#define WALREC_UNIT_HISTORY_H

#include "memory_engine.h"

typedef struct ModelVersion
{
    Lsn lsn;
    TransactionId xid;
    bool deleted;
    Bytes body;
    const struct ModelVersion *older;
} ModelVersion;

/* Resets the engine and runs a history, which leaves transactions open. after_step may be NULL. */
extern void history_run(void (*after_step)(void));

/* Rolls back what is open, one record a step. */
extern void history_roll_back_all(void (*after_step)(void));

/* The newest version that the slot should hold, or NULL. */
extern const ModelVersion *history_row(int slot);

/* Whether the slot's row should list this transaction among its lockers. */
extern bool history_is_locked(int slot, const Txn *txn);

#endif
