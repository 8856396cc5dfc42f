/*
 * The record layout of format version 1, which docs/formats.md gives. Any record may have it in
 * a log that release 1.0 began. Today only those made from a commit list are written in it.
 */
#ifndef WALREC_LOG_RECORD_V1_H
#define WALREC_LOG_RECORD_V1_H

#include "log/record.h"

/* Reads what follows the frame into a zeroed record. The reader fails if that is malformed. */
extern void record_v1_take(ByteReader *in, LogRecord *record);

/* Writes and frames a record that has only a type, an xid and a prevLSN. Returns its size. */
extern int record_v1_encode_bare(char *out, RecordType type, TransactionId xid, Lsn prev_lsn);

#endif
