/*
 * The log record and its encoding. docs/formats.md gives the bytes.
 *
 * An encoded record does not depend on its own LSN until record_seal() mixes that into the CRC,
 * so all the encoding happens before the append lock is taken. It has three parts: the frame, the
 * context, which names the page and the xid, and the content. A carrier can do without the first
 * two, since the server's own record header says as much.
 */
#ifndef WALREC_LOG_RECORD_H
#define WALREC_LOG_RECORD_H

#include "log/bytes.h"

#include "access/transam.h"
#include "access/xlogdefs.h"
#include "storage/itemptr.h"

/* A position in the walrec log: the count of record bytes before it. */
typedef uint64 Lsn;

#define NO_LSN ((Lsn) 0)

#define RECORD_HEADER_SIZE 9 /* no record is shorter */
#define RECORD_FRAME_SIZE 6  /* its size and CRC, which follow from the rest */
#define RECORD_MAX_SIZE 32000

/* A record with no page, image or data never needs more. */
#define RECORD_BARE_MAX_SIZE 40

/* Stored on disk: add values at the end only. */
typedef enum RecordType
{
    RECORD_UPDATE = 1, /* any undoable change */
    RECORD_CLR,
    RECORD_COMMIT,
    RECORD_ABORT,
    RECORD_END,
    RECORD_PREPARE,
    RECORD_BEGIN_CHECKPOINT,
    RECORD_END_CHECKPOINT,
    RECORD_LOAD,    /* the rest are redo-only: inserts into a file that a rollback drops */
    RECORD_LOCK,    /* a lock ends with its xid, so there is nothing to undo */
    RECORD_CONFIRM, /* a speculative insert stands */
    RECORD_FORMAT,
    RECORD_PURGE,
    RECORD_COMPACT,
    RECORD_ALL_VISIBLE,
    RECORD_TRUNCATE,
    RECORD_POINT,  /* a moment that history can be read as of */
    RECORD_VALUE,  /* part of a TOAST value that a row has let go of */
    RECORD_IMAGE,  /* the whole page as it stands, as cover for records that read it */
    RECORD_UNMARK, /* rows have no stale index entries any more */
    RECORD_NOTE,   /* what history must know of a transaction besides its changes */
    RECORD_TYPE_LIMIT
} RecordType;

/* What an UPDATE or LOAD did to its row, or what a CLR reverses. Stored on disk. */
typedef enum RowOperation
{
    OPERATION_NONE,
    OPERATION_INSERT,
    OPERATION_UPDATE,
    OPERATION_DELETE,
    OPERATION_MOVE,           /* the deleting half of a move; moved_to has the new row */
    OPERATION_MOVE_PARTITION, /* the row went to another table */
    OPERATION_LIMIT
} RowOperation;

/* Stored on disk. Only permanent tables have after images. */
typedef enum Durability
{
    DURABILITY_PERMANENT,
    DURABILITY_UNLOGGED,
    DURABILITY_TEMPORARY,
    DURABILITY_LIMIT
} Durability;

/* Who wrote a version of a row, and the record that did it. */
typedef struct RowVersion
{
    Lsn lsn;
    TransactionId xid;
    uint8 flags; /* ROW_* in page/layout.h */
} RowVersion;

/* A field that does not apply is zero. */
typedef struct LogRecord
{
    Lsn lsn;
    int size;
    RecordType type;
    TransactionId xid;     /* the (sub)transaction */
    TransactionId top_xid; /* set if and only if the record is on a prevLSN chain */
    CommandId cid;
    Lsn prev_lsn;
    Lsn undo_next_lsn; /* CLR */
    Lsn undoes_lsn;    /* CLR */

    RelFileLocator file;
    BlockNumber block;
    OffsetNumber slot; /* zero if several rows changed; then data lists them */
    RowOperation operation;
    Durability durability;
    bool after_alter; /* its transaction had altered a table or type, which a rollback takes back */
    bool reads_page;  /* its after image moves bytes, so it is only right for a whole page */
    bool sole_locker; /* set by encoding: its own xid is its only locker */
    uint8 context_end; /* set by encoding */
    RowVersion before; /* UPDATE: the version replaced. LOCK and CLR: the version that stands */
    ItemPointerData moved_to;
    uint32 speculative_token;
    TransactionId cutoff_xid; /* standby snapshots that do not see it conflict with this record */

    Bytes lockers;      /* see txn/lockers.h */
    Bytes before_image; /* see page/row.h */
    Bytes after_image;  /* see page/patch.h */
    Bytes data;
} LogRecord;

/* All zero. Copying it beats the string instruction that compilers zero this much with. */
extern LogRecord record_empty;

typedef struct RecordBuffer
{
    char bytes[RECORD_MAX_SIZE];
} RecordBuffer;

/* One transaction's records: the LSN columns of the transaction table. */
typedef struct LogChain
{
    Lsn first_lsn;
    Lsn last_lsn;
    Lsn undo_next_lsn;
    bool aborting; /* its ABORT is in the log */
} LogChain;

static inline bool
record_has_page(const LogRecord *record)
{
    return OidIsValid(record->file.relNumber);
}

/* A record ready to encode that needs no more than this fits. */
static inline int
record_size_bound(const LogRecord *record)
{
    return 160 + record->lockers.size + record->before_image.size + record->after_image.size +
           record->data.size;
}

/* Returns the size written, which it also stores in the record. */
extern int record_encode(LogRecord *record, char *encoded);
extern void record_seal(char *encoded, Lsn lsn);

/* Writes the context from the record's page, xid and sole_locker, and returns where it ends. */
extern char *record_put_context(char *encoded, const LogRecord *record);

/* Fills in the frame of a record whose other bytes are in place. It is then ready to seal. */
extern void record_frame(char *encoded, int size);

/* A commit list has each transaction's xid and lastLSN, as varints. */
#define COMMIT_LIST_MAX_ENTRIES 128
#define COMMIT_LIST_ENTRY_SIZE 16

/* Writes a sealed COMMIT and END for each entry, from this LSN on. Empty if the list is not one. */
extern Bytes record_expand_commits(Bytes list, Lsn lsn, RecordBuffer *out);

/* What an encoded record says of itself, unchecked. */
extern int record_claimed_size(const char *encoded);
extern RecordType record_claimed_type(const char *encoded);
extern int record_format_version(const char *encoded);

/* Reads the fields without looking at the frame or the links. False if they are malformed. */
extern bool record_parse(Bytes encoded, LogRecord *record);

/* False if the bytes are not one sound record written at lsn. The record points into them. */
extern bool record_decode(Bytes encoded, Lsn lsn, LogRecord *record);

extern const char *record_type_name(RecordType type);
extern const char *record_operation_name(RowOperation operation);

/* Appending and analysis both keep the transaction table with this. */
extern void log_chain_advance(LogChain *chain, const LogRecord *record);

#endif
