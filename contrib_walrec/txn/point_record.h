/*
 * A history point as the log stores it: a time, and which transactions had ended by then.
 *
 * Points are numbered from 1 since history was last turned on. Each links to the one before it and
 * to a far one, whose number is its own without the lowest set bit, so a search reads few of them.
 */
#ifndef WALREC_TXN_POINT_RECORD_H
#define WALREC_TXN_POINT_RECORD_H

#include "log/record.h"

#include "datatype/timestamp.h"

typedef struct HistoryPoint
{
    Lsn lsn;     /* NO_LSN stands for no point */
    int seconds; /* walrec.history; zero in the record that turns history off */
    uint64 number;
    TimestampTz time;
    Lsn settled_lsn; /* the transactions of all records below it had ended, and were undone */
    Lsn previous_lsn;
    Lsn far_lsn;
    FullTransactionId next_xid;
    int running_count;
    uint32 *running_ages; /* of each running transaction, next_xid less its xid; ascending */
} HistoryPoint;

/* Two consecutive points. Either is none at that end of what the log still has. */
typedef struct PointPair
{
    HistoryPoint earlier;
    HistoryPoint later;
} PointPair;

/* Must fail for all points up to some one, and hold for all after it. */
typedef bool (*PointTest)(const HistoryPoint *point, const void *argument);

/* The record's data, palloc'd. It is empty if too many transactions are running for one record. */
extern Bytes point_encode(const HistoryPoint *point);
extern HistoryPoint point_decode(const LogRecord *record);

/* The point at this LSN; none if that is NO_LSN or has been discarded. */
extern HistoryPoint point_read(Lsn lsn);

/* Gives a new point its number and links. The previous one may be none. */
extern void point_link(HistoryPoint *point, const HistoryPoint *previous);

/* Searching back from a point, finds the last that fails the test and the first that passes it. */
extern PointPair point_search(Lsn newest_lsn, PointTest test, const void *argument);

/* Whether a top-level transaction had ended. Its xid must be within 2^31 of the point's. */
extern bool point_follows_xid(const HistoryPoint *point, TransactionId top_xid);

/* Whether the transaction of a record had ended. */
static inline bool
point_follows_record(const HistoryPoint *point, Lsn lsn, TransactionId top_xid)
{
    return lsn < point->settled_lsn || (lsn < point->lsn && point_follows_xid(point, top_xid));
}

#endif
