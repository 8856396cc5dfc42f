/* A log record in words. */
#ifndef WALREC_INSPECT_DESCRIBE_H
#define WALREC_INSPECT_DESCRIBE_H

#include "log/record.h"

#include "lib/stringinfo.h"

/* Says nothing of row data. */
extern void describe_record(StringInfo text, const LogRecord *record);

#endif
