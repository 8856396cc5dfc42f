/*
 * Carriers: the records of our resource manager in the server's WAL, which is the log's stable
 * tail. No other module knows their layout.
 */
#ifndef WALREC_LOG_CARRIER_H
#define WALREC_LOG_CARRIER_H

#include "log/segment.h"

#include "access/xlogreader.h"

/* Stored in WAL. */
typedef enum CarrierKind
{
    CARRIER_APPEND = 0x00,  /* records of our log */
    CARRIER_MASTER = 0x10,  /* an image of the master page */
    CARRIER_MARKER = 0x20,  /* the server's own replay is about to rewind a table file, or has */
    CARRIER_LOGICAL = 0x30, /* rows for logical decoding */
} CarrierKind;

/* Bits of one byte of a visibility map page that change together with a table page. */
typedef struct MapBits
{
    uint16 offset;
    uint8 mask;
    uint8 value;
} MapBits;

/* The pages that an append touches besides the log's own. Either may be invalid. */
typedef struct CarriedPages
{
    Buffer table;
    Buffer map;
    MapBits map_bits;
} CarriedPages;

extern void map_bits_apply(Buffer map, const MapBits *bits);

/* Call before the critical section of carrier_write_append(). */
extern void carrier_reserve(void);

/* True if the server copies pages into carriers to check them, so they must be changed first. */
extern bool carrier_checks_pages(void);

/* Copies records into the pinned log pages, changes the map, and writes their carrier. */
extern XLogRecPtr carrier_write_append(Lsn lsn, Bytes records, const Buffer *log_buffers,
                                       const CarriedPages *pages);
extern XLogRecPtr carrier_write_master(Buffer buffer);
extern void carrier_write_marker(void);
extern void carrier_write_logical(Bytes payload);

extern CarrierKind carrier_kind(XLogReaderState *carrier);
extern bool carrier_is_checked(XLogReaderState *carrier);
extern Bytes carrier_payload(XLogReaderState *carrier);

/* An append's records and their LSN. */
extern Bytes carrier_records(XLogReaderState *carrier, Lsn *lsn);

/* Restores the log and map pages, never the table page. */
extern void carrier_replay_append(XLogReaderState *carrier);

/* Returns the restored page, pinned and locked. */
extern Buffer carrier_replay_master(XLogReaderState *carrier);

typedef struct CarrierHandlers
{
    void (*startup)(void);
    void (*replay)(XLogReaderState *carrier);
    void (*cleanup)(void);
} CarrierHandlers;

struct LogicalDecodingContext;
struct XLogRecordBuffer;

extern void carrier_register(const CarrierHandlers *handlers,
                             void (*decode)(struct LogicalDecodingContext *context,
                                            struct XLogRecordBuffer *buffer));

#endif
