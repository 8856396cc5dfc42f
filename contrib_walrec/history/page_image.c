#include "history/page_image.h"

#include "access/relation.h"
#include "access/xlog.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/timestamp.h"

#include "history/members.h"
#include "history/moment.h"
#include "log/read.h"
#include "page/buffer.h"
#include "page/checksum.h"
#include "recovery/restart.h"

#define IMAGE_MAGIC 0x57414C50
#define IMAGE_VERSION 1

StaticAssertDecl(sizeof(ImageLabel) == 64, "a label has no padding");

Relation
page_image_open_table(Oid table, int64 block)
{
    Relation relation = try_relation_open(table, AccessShareLock);
    BlockNumber blocks;

    if (relation == NULL)
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
                errmsg("relation with OID %u does not exist", table));
    table_require_readable(table);

    /* A page also has dropped columns, and rows that were never committed. */
    if (!object_ownercheck(RelationRelationId, table, GetUserId()))
        aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_TABLE, RelationGetRelationName(relation));
    table_require_logged(relation);
    moment_require_log();
    restart_require();
    blocks = RelationGetNumberOfBlocks(relation);
    if (block < 0 || block >= blocks)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("block %lld is out of range for table \"%s\", which has %u blocks",
                       (long long) block, RelationGetRelationName(relation), blocks));
    return relation;
}

void
page_image_digest_record(pg_crc32c *digest, const LogRecord *record)
{
    uint64 fields[] = {record->lsn, record->size, record->type, record->xid, record->block};

    COMP_CRC32C(*digest, fields, sizeof(fields));
    COMP_CRC32C(*digest, record->after_image.data, record->after_image.size);
    COMP_CRC32C(*digest, record->data.data, record->data.size);
}

static pg_crc32c
copy_crc(const PageImage *copy)
{
    pg_crc32c crc;

    INIT_CRC32C(crc);
    COMP_CRC32C(crc, &copy->label, offsetof(ImageLabel, crc));
    COMP_CRC32C(crc, copy->page.data, BLCKSZ);
    FIN_CRC32C(crc);
    return crc;
}

/* A standby may be applying its last record just now, so the copy does not vouch for that one. */
static void
label_end_of_log(ImageLabel *label)
{
    Lsn end = log_insert_lsn();
    RecordBuffer buffer;
    LogRecord record;

    label->end_lsn = end;
    label->complete_lsn = end;
    for (uint64 page = lsn_page(end);
         label->complete_lsn >= end && page >= lsn_page(log_oldest_lsn()); page--)
        label->complete_lsn =
            log_next_record_start(Max(page * LOG_PAGE_CAPACITY, log_oldest_lsn()));
    for (Lsn lsn = label->complete_lsn; lsn < end && log_read_retained(lsn, &record, &buffer);
         lsn += record.size)
        page_image_digest_record(&label->log_digest, &record);
}

PG_FUNCTION_INFO_V1(walrec_page_image);

Datum
walrec_page_image(PG_FUNCTION_ARGS)
{
    Relation table = page_image_open_table(PG_GETARG_OID(0), PG_GETARG_INT64(1));
    PageImage copy = {.label = {IMAGE_MAGIC, IMAGE_VERSION, GetSystemIdentifier(),
                                table->rd_locator, (BlockNumber) PG_GETARG_INT64(1),
                                GetCurrentTimestamp()}};
    bytea *result = palloc(VARHDRSZ + sizeof(ImageLabel) + BLCKSZ);
    TablePage page = {0};
    const char *fault;

    label_end_of_log(&copy.label);
    page_pin(&page, table, copy.label.block, NULL);
    page_lock(&page, BUFFER_LOCK_SHARE);
    memcpy(copy.page.data, page.data, BLCKSZ);
    page_release(&page);

    /* A page is otherwise checked only when it is read from disk. */
    fault = page_fault(copy.page.data, copy.label.block);
    if (fault)
        ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg("cannot copy block %u of table \"%s\": %s", copy.label.block,
                       RelationGetRelationName(table), fault));
    relation_close(table, NoLock);

    copy.label.crc = copy_crc(&copy);
    SET_VARSIZE(result, VARHDRSZ + sizeof(ImageLabel) + BLCKSZ);
    put_bytes(put_bytes(VARDATA(result), &copy.label, sizeof(ImageLabel)), copy.page.data, BLCKSZ);
    PG_RETURN_BYTEA_P(result);
}

static const char *
label_fault(const PageImage *copy, Relation table, BlockNumber block)
{
    const ImageLabel *label = &copy->label;

    if (label->magic != IMAGE_MAGIC || label->version != IMAGE_VERSION ||
        label->crc != copy_crc(copy))
        return "the image is damaged, or does not come from walrec_page_image()";
    if (label->system_identifier != GetSystemIdentifier())
        return "the image comes from another cluster";
    if (!RelFileLocatorEquals(label->file, table->rd_locator))
        return "the image comes from another table, or from before this one was rewritten";
    if (label->block != block)
        return psprintf("the image is of block %u", label->block);
    return NULL;
}

static const char *
read_copy(PageImage *copy, Bytes bytes, Relation table, BlockNumber block)
{
    ByteReader in = byte_reader(bytes);
    const char *fault = NULL;

    copy->labelled = bytes.size == sizeof(ImageLabel) + BLCKSZ;
    if (!copy->labelled && bytes.size != BLCKSZ)
        return psprintf(
            "the image has %d bytes, but walrec_page_image() gives %d and a block has %d",
            bytes.size, (int) sizeof(ImageLabel) + BLCKSZ, BLCKSZ);
    take_fixed(&in, &copy->label, bytes.size - BLCKSZ);
    take_fixed(&in, copy->page.data, BLCKSZ);
    if (copy->labelled && (fault = label_fault(copy, table, block)) != NULL)
        return fault;
    if (!page_is_whole(copy->page.data, block))
        return "the image is damaged, or is of another block";
    if (page_is_new(copy->page.data))
        return "the image is all zeros";
    fault = page_fault(copy->page.data, block);
    return fault ? psprintf("the image's %s", fault) : NULL;
}

PageImage *
page_image_parse(const bytea *bytes, Relation table, BlockNumber block)
{
    PageImage *copy = palloc0(sizeof(PageImage));
    const char *fault =
        read_copy(copy, (Bytes){VARDATA_ANY(bytes), (int) VARSIZE_ANY_EXHDR(bytes)}, table, block);

    if (fault)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("cannot repair block %u of table \"%s\": %s", block,
                       RelationGetRelationName(table), fault));
    return copy;
}
