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
    CARRIER_APPEND_V1 = 0x00, /* a record of our log, as release 1.0 wrote it */
    CARRIER_MASTER = 0x10,    /* an image of the master page */
    CARRIER_MARKER = 0x20,    /* the server's own replay is about to rewind a table file, or has */
    CARRIER_LOGICAL = 0x30,   /* rows for logical decoding */
    CARRIER_COMMITS = 0x40,   /* COMMIT and END records, as the list that they are made from */
    CARRIER_RECORD = 0x50,    /* a record of our log */
    CARRIER_CHANGE = 0x60,    /* one whose page and xid are those that the carrier names */
    CARRIER_LOCKING = 0x70,   /* the same, and that xid is its only locker */
    CARRIER_TIDYING = 0x80,   /* one with the page that the carrier names, and no xid */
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

/* Sealed records that follow each other: one alone, or those made from a commit list. */
typedef struct CarriedRecords
{
    Lsn lsn;
    Bytes bytes;
    Bytes commit_list;
    const LogRecord *record; /* for writing one alone: what the bytes were encoded from */
} CarriedRecords;

extern void map_bits_apply(Buffer map, const MapBits *bits);

/* Call before the critical section of carrier_write_append(). */
extern void carrier_reserve(void);

/* True if the server copies pages into carriers to check them, so they must be changed first. */
extern bool carrier_checks_pages(void);

/* Copies records into the pinned log pages, changes the map, and writes their carrier. */
extern XLogRecPtr carrier_write_append(const CarriedRecords *carried, const Buffer *log_buffers,
                                       const CarriedPages *pages);
extern XLogRecPtr carrier_write_master(Buffer buffer);
extern void carrier_write_marker(void);
extern void carrier_write_logical(Bytes payload);

extern CarrierKind carrier_kind(XLogReaderState *carrier);
extern bool carrier_is_checked(XLogReaderState *carrier);
extern Bytes carrier_payload(XLogReaderState *carrier);

/* Rebuilds the records of a carrier that appends to the log, in the buffer. */
extern CarriedRecords carrier_records(XLogReaderState *carrier, RecordBuffer *buffer);

/* Restores the log and map pages, never the table page. */
extern void carrier_replay_append(XLogReaderState *carrier, const CarriedRecords *carried);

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
