/*
 * Gates at which the quiescent checkpoints hold writers up. A closed gate is a heavyweight lock,
 * so a wait at it shows in pg_locks, can be cancelled, and is seen by the deadlock detector. An
 * open one costs the read of a flag.
 */
#ifndef WALREC_TXN_GATE_H
#define WALREC_TXN_GATE_H

#include "shared.h"

typedef enum Gate
{
    GATE_TRANSACTIONS, /* a transaction's first change */
    GATE_CHANGES,      /* every change */
    GATE_COUNT
} Gate;

extern const SharedArea gate_area;

/* An abort opens it too. */
extern void gate_close(Gate gate);
extern void gate_open(Gate gate);

extern bool gate_is_closed(Gate gate);
extern void gate_pass(Gate gate);

#endif
