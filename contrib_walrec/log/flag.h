/*
 * Flags: empty files in the log's directory, whose names say what one machine's disk has been
 * through. They are not in the WAL, and every tool that copies or checks a cluster accepts them.
 */
#ifndef WALREC_LOG_FLAG_H
#define WALREC_LOG_FLAG_H

#include "compat.h"

#include "nodes/pg_list.h"

/* Both are durable when they return. The directory must exist. */
extern void flag_raise(const char *name);
extern void flag_lower(const char *name);

extern bool flag_is_raised(const char *name);

/* The palloc'd names of the flags that start with this prefix. */
extern List *flag_list(const char *prefix);

#endif
