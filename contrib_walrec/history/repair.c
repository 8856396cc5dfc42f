/*
 * walrec_repair_page(): media recovery for one page. It rolls a whole older version forward through
 * the log, and writes the result only with one of two proofs that no change is missing:
 *
 *   - the page's last record is in the log, and the result has the checksum which that gives;
 *   - the log reaches back to when the image was taken, and has no record for the page since.
 */
#include "history/page_image.h"

#include "access/relation.h"
#include "access/xlog.h"
#include "fmgr.h"
#include "miscadmin.h"

#include "log/read.h"
#include "page/change.h"
#include "page/checksum.h"
#include "page/lost.h"

typedef struct Repair
{
    Relation table;
    BlockNumber block;
    const PageImage *image; /* NULL if none was given */
    PGIOAlignedBlock found; /* the page as it is */
    bool found_readable;    /* by the server and by us */

    PGAlignedBlock page; /* the version being rolled forward; all zeros while there is none */
    bool image_is_ours;  /* a record of this page confirms the image */
    bool image_replaced; /* by a whole page from the log */
    pg_crc32c log_digest;

    Lsn start_lsn; /* the stretch of log that has been read */
    Lsn next_lsn;
    Lsn last_lsn; /* the page's last record, and the checksum that it gives */
    uint64 last_checksum;
    Lsn doubt_lsn; /* the last record after which the block may be another page */
} Repair;

pg_noreturn static void
refuse(const Repair *repair, const char *reason, const char *hint)
{
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("cannot repair block %u of table \"%s\": %s", repair->block,
                   RelationGetRelationName(repair->table), reason),
            hint ? errhint("%s", hint) : 0);
    pg_unreachable();
}

/* Not through the buffers: the server would refuse the page, or leave zeros for all to see. */
static void
read_as_found(Repair *repair)
{
    Buffer buffer = page_pin_if_cached(repair->table->rd_locator, repair->block);
    char *found = repair->found.data;

    if (BufferIsValid(buffer))
    {
        LockBuffer(buffer, BUFFER_LOCK_SHARE);
        memcpy(found, BufferGetPage(buffer), BLCKSZ);
        UnlockReleaseBuffer(buffer);
    }
    else
        smgrread(RelationGetSmgr(repair->table), MAIN_FORKNUM, repair->block, found);
    repair->found_readable =
        !page_is_new(found) && page_fault(found, repair->block) == NULL &&
        (BufferIsValid(buffer) || PageIsVerified(found, repair->block, 0, NULL));
}

static void
roll_forward(Repair *repair, const LogRecord *record)
{
    char *page = repair->page.data;
    bool has_base = !page_is_new(page);
    PGAlignedBlock scratch = {0};

    if (!patch_is_sound(record))
        log_report_damage(record->lsn, "The after image does not fit a page.");
    patch_apply(record, scratch.data);
    repair->last_lsn = record->lsn;
    repair->last_checksum = page_checksum(scratch.data);

    if (record->lsn > page_lsn(page) && (has_base || patch_is_whole_page(record)))
    {
        repair->image_replaced |= patch_is_whole_page(record);
        patch_apply(record, page);
    }
    if (!repair->image_is_ours && !repair->image_replaced && page_lsn(page) == record->lsn)
        repair->image_is_ours =
            page_checksum(page) == repair->last_checksum && page_is_whole(page, repair->block);
}

static void
meet_record(Repair *repair, const LogRecord *record)
{
    RelFileLocator file = repair->table->rd_locator;
    const PageImage *image = repair->image;

    if (image && record->lsn >= image->label.complete_lsn && record->lsn < image->label.end_lsn)
        page_image_digest_record(&repair->log_digest, record);
    if (record->file.relNumber != file.relNumber || record->file.dbOid != file.dbOid)
        return;

    /* The file was cut, or its database has been to another tablespace. */
    if (record->type == RECORD_TRUNCATE ? record->block <= repair->block
                                        : record->file.spcOid != file.spcOid)
        repair->doubt_lsn = record->lsn;
    else if (record->block == repair->block && record->after_image.size > 0)
        roll_forward(repair, record);
}

static void
read_log_to(Repair *repair, Lsn end_lsn)
{
    RecordBuffer buffer;
    LogRecord record;

    for (; repair->next_lsn < end_lsn; repair->next_lsn += record.size)
    {
        CHECK_FOR_INTERRUPTS();
        if (!log_read_retained(repair->next_lsn, &record, &buffer))
            refuse(repair, "the log was discarded while it was being read", "Try again.");
        meet_record(repair, &record);
    }
}

static bool
log_reaches_image(const Repair *repair)
{
    const PageImage *image = repair->image;

    return image && image->labelled && image->label.complete_lsn >= repair->start_lsn;
}

static void
refuse_foreign_image(const Repair *repair)
{
    const PageImage *image = repair->image;

    if (log_reaches_image(repair) && repair->log_digest != image->label.log_digest)
        refuse(repair, "the image comes from another cluster, a copy of this one that has diverged",
               NULL);

    /* A copy of a file keeps its pages' LSNs, whose records name the original. */
    if (image && !image->labelled && !repair->image_is_ours &&
        page_lsn(image->page.data) >= repair->start_lsn)
        refuse(
            repair,
            "the image comes from another table or cluster, or is unchanged since the table's file was copied",
            "Pass walrec_page_image() of the same block from a standby.");
}

static bool
result_is_proven(const Repair *repair)
{
    const char *page = repair->page.data;

    if (!page_is_whole(page, repair->block))
        return false;
    if (repair->last_lsn > repair->doubt_lsn)
        return page_lsn(page) == repair->last_lsn && page_checksum(page) == repair->last_checksum;
    if (log_reaches_image(repair))
        return repair->image->label.complete_lsn > repair->doubt_lsn;

    /* The page itself is whole, and only the server's part of its header is not. */
    return repair->doubt_lsn == NO_LSN && memcmp(page, repair->found.data, BLCKSZ) == 0;
}

static void
require_proof(const Repair *repair)
{
    static const char *const hint = "Pass walrec_page_image() of the same block from a standby, or "
                                    "the block from a recent backup.";

    if (repair->found_readable && page_lsn(repair->found.data) >= repair->last_lsn)
        refuse(repair, "the page is sound", NULL);
    refuse_foreign_image(repair);
    if (page_is_new(repair->page.data))
        refuse(repair, "the log no longer has a whole version of the page to start from", hint);
    if (!result_is_proven(repair))
        refuse(repair,
               "the log does not reach back far enough to prove that the base misses no change",
               hint);
}

/* A page of zeros is open to writers, and another repair may have come first. */
static void
write_result(Repair *repair)
{
    TablePage page = {.file = repair->table->rd_locator, .block = repair->block};
    Lsn newest = Max(repair->last_lsn, repair->doubt_lsn);
    Change change;

    read_log_to(repair, log_insert_lsn());
    page.buffer =
        ReadBufferExtended(repair->table, MAIN_FORKNUM, page.block, RBM_ZERO_AND_LOCK, NULL);
    page.data = BufferGetPage(page.buffer);

    /* Should the rest fail, readers must still get an error rather than an empty page. */
    if (page_is_new(page.data))
        lost_page_write(page.data);
    page_set_checked(&page, false);
    read_log_to(repair, log_insert_lsn());
    if (Max(repair->last_lsn, repair->doubt_lsn) != newest)
        refuse(repair, "the page has been written meanwhile", NULL);

    change_begin(&change, &page, RECORD_IMAGE);
    patch_begin(&change.patch, repair->page.data);
    patch_image(&change.patch);
    change_commit(&change);
    page_release(&page);
    XLogFlush(XactLastRecEnd);
}

PG_FUNCTION_INFO_V1(walrec_repair_page);

Datum
walrec_repair_page(PG_FUNCTION_ARGS)
{
    Repair repair = {0};
    Lsn end_lsn;

    PreventCommandDuringRecovery("walrec_repair_page()");
    PreventCommandIfReadOnly("walrec_repair_page()");
    if (PG_ARGISNULL(0) || PG_ARGISNULL(1))
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                errmsg("the table and the block to repair must not be null"));
    repair.table = page_image_open_table(PG_GETARG_OID(0), PG_GETARG_INT64(1));
    repair.block = (BlockNumber) PG_GETARG_INT64(1);
    if (!PG_ARGISNULL(2) && !superuser())
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("must be superuser to repair a page from an image"),
                errdetail("A forged image could reach the data of other tables."));
    if (!PG_ARGISNULL(2))
        repair.image = page_image_parse(PG_GETARG_BYTEA_PP(2), repair.table, repair.block);

    /* In this order, a sound page has every record that is read. */
    end_lsn = log_insert_lsn();
    read_as_found(&repair);
    if (repair.image)
        repair.page = repair.image->page;
    else if (page_fault(repair.found.data, repair.block) == NULL)
        memcpy(repair.page.data, repair.found.data, BLCKSZ);
    repair.start_lsn = log_oldest_lsn();
    repair.next_lsn = repair.start_lsn;
    read_log_to(&repair, end_lsn);

    require_proof(&repair);
    write_result(&repair);
    ereport(LOG, errmsg("walrec repaired block %u of table \"%s\"", repair.block,
                        RelationGetRelationName(repair.table)));
    relation_close(repair.table, NoLock);
    PG_RETURN_VOID();
}
