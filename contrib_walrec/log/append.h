/*
 * Appending to the log.
 *
 * Carriers enter the WAL in LSN order, under LOCK_APPEND, so the durable log has no holes. The
 * transaction table and the dirty page table change under the same lock, which makes a copy
 * taken under it exact for that LSN.
 *
 *     append_begin()       can fail; returns with the lock held and the LSN known
 *     ... critical section: update the two tables ...
 *     append_finish()      cannot fail
 */
#ifndef WALREC_LOG_APPEND_H
#define WALREC_LOG_APPEND_H

#include "log/carrier.h"

#include "portability/instr_time.h"

typedef struct LogAppend
{
    Lsn lsn;
    uint64 first_page;
    int pinned;
    bool borrows_first; /* that pin is the transaction's own; see log/tail_pin.h */
    Buffer buffers[LOG_MAX_PAGES_PER_APPEND];
    bool timed;
    instr_time locked_at;
} LogAppend;

extern const SharedArea append_area;

extern void append_begin(LogAppend *append, int max_size);

/* Seals the encoded record for append->lsn, and appends it. pages may be NULL. */
extern XLogRecPtr append_finish(LogAppend *append, const LogRecord *record, char *encoded,
                                const CarriedPages *pages);

/* Finishes with a COMMIT and an END for each entry of a commit list. */
extern void append_finish_commits(LogAppend *append, Bytes list);

/* Appends one record that changes no page, on the chain if one is given. Sets its LSN. */
extern XLogRecPtr append_record(LogRecord *record, LogChain *chain);

/* Mean time for which a sample of appends held the lock. */
extern double append_exclusive_nanoseconds(void);

#endif
