/*
 * While history is on, a TOAST value that a row lets go of is copied to the log, since VACUUM may
 * remove its chunks. The copy is one or more VALUE records, consecutive on the writer's chain.
 */
#ifndef WALREC_ROW_RELEASED_H
#define WALREC_ROW_RELEASED_H

#include "log/record.h"

#include "access/htup.h"
#include "utils/rel.h"

/* A part of the value as its TOAST table had it, with its varlena header and still compressed. */
typedef struct ValuePart
{
    Oid database;
    Oid toast_table;
    Oid value;
    uint32 total_size;
    uint32 offset;
    Bytes bytes;
} ValuePart;

/* Copies the values that the old row points to and the new one, if any, does not. No page lock. */
extern void released_values_log(Relation relation, HeapTuple old, HeapTuple new);

extern ValuePart released_value_part(const LogRecord *record);

#endif
