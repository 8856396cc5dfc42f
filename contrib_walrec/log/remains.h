/* Reading what is left of the log, for salvage: from the files, and without an error for damage. */
#ifndef WALREC_LOG_REMAINS_H
#define WALREC_LOG_REMAINS_H

#include "log/record.h"

/* False unless the record is there and matches its checksum. It points into the buffer. */
extern bool remains_read(Lsn lsn, LogRecord *record, RecordBuffer *buffer);

#endif
