/*
 * A transaction that appends record after record keeps the log's last page pinned in between,
 * since pinning it anew is a tenth of what a small change costs. The pin ends with the transaction
 * at the latest, and until then no discard reaches that page.
 */
#ifndef WALREC_LOG_TAIL_PIN_H
#define WALREC_LOG_TAIL_PIN_H

#include "log/segment.h"

typedef struct TailPin
{
    uint64 page; /* zero if none is pinned */
    Buffer buffer;
} TailPin;

extern TailPin tail_pin;

extern void tail_pin_install(void);

/* Call in a running transaction, after it has appended a record with these LSNs. */
extern void tail_pin_follow(Lsn lsn, Lsn prev_lsn);

#endif
