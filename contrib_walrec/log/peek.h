/*
 * Reading a record without pinning or locking its page, which would cost more than the read. A
 * record never changes, so a copy of it is good if the buffer held the right page before and after
 * and the CRC matches. A process peeks only at pages that it has once read the ordinary way.
 */
#ifndef WALREC_LOG_PEEK_H
#define WALREC_LOG_PEEK_H

#include "log/segment.h"

/* Remembers the buffer in which a log page was just found. */
extern void peek_remember(uint64 number, Buffer buffer);

/* False, for whatever reason, if the record has to be read the ordinary way. */
extern bool peek_record(Lsn lsn, LogRecord *record, RecordBuffer *buffer);

/* Starts the processor's cache on a record that will soon be read. */
extern void peek_prefetch(Lsn lsn);

#endif
