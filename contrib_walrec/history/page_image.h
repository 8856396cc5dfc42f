/* A copy of a table page that a repair can start from. docs/formats.md gives the bytes. */
#ifndef WALREC_HISTORY_PAGE_IMAGE_H
#define WALREC_HISTORY_PAGE_IMAGE_H

#include "log/record.h"

#include "datatype/timestamp.h"
#include "port/pg_crc32c.h"
#include "utils/rel.h"

/* Where and when the copy was taken. Users store it. */
typedef struct ImageLabel
{
    uint32 magic;
    uint32 version;
    uint64 system_identifier;
    RelFileLocator file;
    BlockNumber block;
    TimestampTz time;
    Lsn complete_lsn;     /* the page has every change below this record */
    Lsn end_lsn;          /* the end of the log */
    pg_crc32c log_digest; /* of the records between those two; a cluster's clone has others */
    pg_crc32c crc;        /* of the label up to here, and the page */
} ImageLabel;

typedef struct PageImage
{
    bool labelled; /* if not, it is a block from a file, and nothing says whose or how old */
    ImageLabel label;
    PGAlignedBlock page;
} PageImage;

/* Opens a permanent walrec table that the user owns and may read, and that has this block. */
extern Relation page_image_open_table(Oid table, int64 block);

/* Fails unless the bytes are a whole page that, for all they say, is this block of this table. */
extern PageImage *page_image_parse(const bytea *bytes, Relation table, BlockNumber block);

extern void page_image_digest_record(pg_crc32c *digest, const LogRecord *record);

#endif
