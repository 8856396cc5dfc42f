#include "txn/point_record.h"

#include "log/read.h"

#define FIXED_PART_MAX_SIZE 80
#define AGE_MAX_SIZE 5
#define DATA_MAX_SIZE (RECORD_MAX_SIZE - 1000)

Bytes
point_encode(const HistoryPoint *point)
{
    char *data = palloc(FIXED_PART_MAX_SIZE + (Size) point->running_count * AGE_MAX_SIZE);
    char *out = data;
    uint32 age = 0;

    out = put_varint(put_varint(out, point->seconds), point->number);
    out = put_varint(put_varint(out, point->time), point->settled_lsn);
    out = put_varint(put_varint(out, point->previous_lsn), point->far_lsn);
    out = put_varint(out, point->next_xid.value);
    for (int i = 0; i < point->running_count; i++)
    {
        out = put_varint(out, point->running_ages[i] - age);
        age = point->running_ages[i];
    }
    return (Bytes){data, out - data <= DATA_MAX_SIZE ? (int) (out - data) : 0};
}

HistoryPoint
point_decode(const LogRecord *record)
{
    ByteReader in = byte_reader(record->data);
    HistoryPoint point = {.lsn = record->lsn};
    uint32 age = 0;

    point.seconds = (int) take_varint(&in);
    point.number = take_varint(&in);
    point.time = (TimestampTz) take_varint(&in);
    point.settled_lsn = take_varint(&in);
    point.previous_lsn = take_varint(&in);
    point.far_lsn = take_varint(&in);
    point.next_xid = FullTransactionIdFromU64(take_varint(&in));
    if (bytes_remain(&in))
        point.running_ages = palloc(sizeof(uint32) * (in.end - in.next));
    while (bytes_remain(&in))
    {
        age += (uint32) take_varint(&in);
        point.running_ages[point.running_count++] = age;
    }
    if (record->type != RECORD_POINT || in.failed || point.previous_lsn >= point.lsn ||
        point.far_lsn >= point.lsn)
        log_report_damage(record->lsn, "A history point is expected here.");
    return point;
}

HistoryPoint
point_read(Lsn lsn)
{
    RecordBuffer buffer;
    LogRecord record;

    if (lsn == NO_LSN || !log_read_retained(lsn, &record, &buffer))
        return (HistoryPoint){0};
    return point_decode(&record);
}

void
point_link(HistoryPoint *point, const HistoryPoint *previous)
{
    HistoryPoint far = *previous;

    point->number = previous->number + 1;
    point->previous_lsn = previous->lsn;
    while (far.number > (point->number & (point->number - 1)))
        far = point_read(far.far_lsn);
    point->far_lsn = far.lsn;
}

PointPair
point_search(Lsn newest_lsn, PointTest test, const void *argument)
{
    PointPair pair = {.earlier = point_read(newest_lsn)};

    while (pair.earlier.lsn != NO_LSN && test(&pair.earlier, argument))
    {
        pair.later = pair.earlier;
        pair.earlier = point_read(pair.later.far_lsn);
        if (pair.earlier.lsn == NO_LSN || !test(&pair.earlier, argument))
            pair.earlier = point_read(pair.later.previous_lsn);
    }
    return pair;
}

bool
point_follows_xid(const HistoryPoint *point, TransactionId top_xid)
{
    uint32 age = XidFromFullTransactionId(point->next_xid) - top_xid;
    int low = 0;
    int high = point->running_count;

    while (low < high)
    {
        int middle = (low + high) / 2;

        if (point->running_ages[middle] == age)
            return false;
        if (point->running_ages[middle] < age)
            low = middle + 1;
        else
            high = middle;
    }
    return (int32) age > 0;
}
