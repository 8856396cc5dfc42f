/* Reading the log. Damage is always an error that names the file and the place. */
#ifndef WALREC_LOG_READ_H
#define WALREC_LOG_READ_H

#include "log/segment.h"

/* For a record that something protects from discard. The record points into the buffer. */
extern void log_read(Lsn lsn, LogRecord *record, RecordBuffer *buffer);

/* False if the record has been discarded, or in salvage, is lost. */
extern bool log_read_retained(Lsn lsn, LogRecord *record, RecordBuffer *buffer);

/* The same, NULL if it is gone, for a record that is read many times running. Use it at once. */
extern const LogRecord *log_read_often(Lsn lsn);

/* The first record that starts at or after this LSN, or the end of the log. */
extern Lsn log_next_record_start(Lsn lsn);

/* The end of the log as its pages show it, searching on from a known record. */
extern Lsn log_find_end(Lsn lsn);

pg_noreturn extern void log_report_damage(Lsn lsn, const char *what);

#endif
