#include "inspect/verify_index.h"

#include "access/xlog.h"
#include "catalog/pg_am.h"
#include "catalog/pg_class.h"
#include "miscadmin.h"
#include "storage/procarray.h"
#include "utils/acl.h"
#include "utils/guc.h"
#include "utils/memutils.h"

#include "index/btree.h"
#include "index/needed.h"
#include "recovery/report.h"
#include "txn/marks.h"

typedef struct IndexCheck
{
    Relation table;
    Relation index;
    List *inputs;
    IndexFaultReporter report;
    void *argument;
    MemoryContext memory; /* reset after each row or entry */
    TablePage page;
    TransactionId oldest_xmin;
} IndexCheck;

static void
report_fault(const IndexCheck *check, ItemPointerData tid, const char *fault)
{
    check->report(tid, psprintf("%s index \"%s\"", fault, RelationGetRelationName(check->index)),
                  check->argument);
}

/* Every entry that a snapshot from this xmin on needs was there a moment ago. */
static void
update_oldest_xmin(IndexCheck *check)
{
    check->oldest_xmin = marks_raise_oldest_xmin(check->table->rd_locator,
                                                 GetOldestNonRemovableTransactionId(check->table));
}

/* Whether a version that this xid replaced was current at some time since the index was built. */
static bool
index_covers(const IndexCheck *check, TransactionId replacer)
{
    TransactionId builder = HeapTupleHeaderGetXmin(check->index->rd_indextuple->t_data);

    return TransactionIdPrecedes(builder, XidFromFullTransactionId(horizon_mark().oldest_xid)) ||
           (!check->index->rd_index->indcheckxmin && TransactionIdFollows(replacer, builder));
}

/*
 * The versions that must have an entry. A writer that is running may not have made its entries yet.
 * The entries of a deleted row go by a horizon that is not noted, and those on a standby by the
 * primary's, so there only the version that our own snapshot sees is certain to be needed.
 */
static List *
versions_to_check(IndexCheck *check, ItemPointerData tid)
{
    NeededQuery query = {check->table, check->inputs, check->oldest_xmin, .skip_running = true};
    Needed needed;
    List *versions = NIL;

    /* No snapshot has outlived the last restart, though a prepared transaction's xid may have. */
    if (RecoveryInProgress())
        query.oldest_xmin = GetActiveSnapshot()->xmin;
    else
        query.seen_lsn = restart_report->end_lsn;
    needed = needed_versions(&query, &check->page, tid);
    for (int i = 0; i < list_length(needed.versions); i++)
    {
        HeapTuple version = list_nth(needed.versions, i);
        TransactionId replacer = HeapTupleHeaderGetRawXmax(version->t_data);
        bool any_snapshot = !RecoveryInProgress() && !(needed.header.flags & ROW_DELETED);

        if (!TransactionIdIsValid(replacer) ||
            (index_covers(check, replacer) &&
             (any_snapshot || XidInMVCCSnapshot(replacer, GetActiveSnapshot()))))
            versions = lappend(versions, version);
    }
    return versions;
}

static const char *
row_fault(IndexCheck *check, ItemPointerData tid)
{
    List *versions = versions_to_check(check, tid);

    for (int i = 0; i < list_length(versions); i++)
    {
        HeapTuple version = list_nth(versions, i);
        bool is_old = TransactionIdIsValid(HeapTupleHeaderGetRawXmax(version->t_data));
        IndexKey *key;
        EntryMatch match;

        /* Nothing of ours keeps the TOAST values of a version that older snapshots alone see. */
        if (is_old && HeapTupleHasExternal(version) &&
            !XidInMVCCSnapshot(HeapTupleHeaderGetRawXmax(version->t_data), GetActiveSnapshot()) &&
            !key_is_inline(check->index, version))
            continue;
        key = key_of_row(check->table, check->index, version);
        match =
            key ? btree_probe(check->table, check->index, key, tid, false).match : ENTRY_IDENTICAL;
        if (match == ENTRY_ONLY_EQUAL)
            return "row has an entry with other values in";
        if (match == ENTRY_ABSENT)
            return is_old ? "older version of the row has no entry in" : "row has no entry in";
    }
    return NULL;
}

/* A version may cease to be needed meanwhile, so a fault counts only if the horizon stood. */
static void
check_row(IndexCheck *check, ItemPointerData tid)
{
    const char *fault;

    while ((fault = row_fault(check, tid)) != NULL)
    {
        TransactionId before = check->oldest_xmin;

        update_oldest_xmin(check);
        if (check->oldest_xmin == before)
        {
            report_fault(check, tid, fault);
            return;
        }
        CHECK_FOR_INTERRUPTS();
    }
}

static void
check_rows(IndexCheck *check)
{
    BlockNumber blocks = RelationGetNumberOfBlocks(check->table);

    for (BlockNumber block = 0; block < blocks; block++)
    {
        int slots;

        CHECK_FOR_INTERRUPTS();
        page_pin(&check->page, check->table, block, NULL);
        page_lock(&check->page, BUFFER_LOCK_SHARE);
        slots = page_slot_count(check->page.data);
        page_unlock(&check->page);
        for (int slot = 1; slot <= slots; slot++)
        {
            check_row(check, tid_make(block, slot));
            MemoryContextReset(check->memory);
        }
    }
}

/* The entry is from a copy of its leaf, so it must be seen again while the row stands still. */
static bool
is_stale_without_mark(IndexCheck *check, const Entry *entry)
{
    NeededQuery query = {check->table, check->inputs, check->oldest_xmin, .max_steps = 1};
    Needed row = needed_versions(&query, &check->page, entry->tid);

    return row.versions != NIL && !(row.header.flags & (ROW_MARKED | ROW_DELETED)) &&
           !key_matches_entry(check->index,
                              key_of_row(check->table, check->index, linitial(row.versions)),
                              entry->tuple) &&
           btree_probe(check->table, check->index, key_of_entry(check->index, entry->tuple),
                       entry->tid, false)
                   .match != ENTRY_ABSENT &&
           needed_versions(&query, &check->page, entry->tid).header.lsn == row.header.lsn;
}

static bool
is_repeated(const IndexCheck *check, const Entry *entry, const Entry *before)
{
    return memcmp(&entry->tid, &before->tid, sizeof(entry->tid)) == 0 &&
           key_matches_entry(check->index, key_of_entry(check->index, before->tuple), entry->tuple);
}

static void
check_entries(IndexCheck *check, Leaf *leaf)
{
    BlockNumber table_blocks = 0;

    for (BlockNumber block = btree_first_leaf(check->index); block != InvalidBlockNumber;
         block = leaf->next)
    {
        CHECK_FOR_INTERRUPTS();
        btree_read_leaf(check->index, block, NULL, leaf);
        for (int i = 0; i < leaf->count; i++)
        {
            const Entry *entry = &leaf->entries[i];

            if (tid_block(&entry->tid) >= table_blocks)
                table_blocks = RelationGetNumberOfBlocks(check->table);
            if (tid_block(&entry->tid) >= table_blocks)
                report_fault(check, entry->tid, "block beyond the table's end has an entry in");
            else if (i > 0 && is_repeated(check, entry, entry - 1))
                report_fault(check, entry->tid, "row has two entries with one key in");
            else if (is_stale_without_mark(check, entry))
                report_fault(check, entry->tid, "row has no mark, but a stale entry in");
            MemoryContextReset(check->memory);
        }
    }
}

static void
check_index(IndexCheck *check)
{
    Leaf *leaf = palloc(sizeof(Leaf));
    MemoryContext outer;

    check->inputs = index_inputs(check->index);
    check->memory =
        AllocSetContextCreate(CurrentMemoryContext, "walrec index check", ALLOCSET_DEFAULT_SIZES);
    update_oldest_xmin(check);
    outer = MemoryContextSwitchTo(check->memory);
    check_rows(check);
    check_entries(check, leaf);
    page_unpin(&check->page);
    MemoryContextSwitchTo(outer);
    MemoryContextDelete(check->memory);
    pfree(leaf);
}

/*
 * The index's functions are the table owner's code, so they run as the owner, whoever asks. A
 * caller without the owner's rights does not get to choose their search path.
 */
static void
check_as_owner(IndexCheck *check)
{
    bool may_act_as_owner =
        object_ownercheck(RelationRelationId, RelationGetRelid(check->table), GetUserId());
    int settings_level = NewGUCNestLevel();
    int security;
    Oid user;

    if (!may_act_as_owner)
        set_config_option("search_path", "pg_catalog, pg_temp", PGC_USERSET, PGC_S_SESSION,
                          GUC_ACTION_SAVE, true, 0, false);
    GetUserIdAndSecContext(&user, &security);
    SetUserIdAndSecContext(check->table->rd_rel->relowner,
                           security | SECURITY_RESTRICTED_OPERATION);
    check_index(check);
    AtEOXact_GUC(false, settings_level);
    SetUserIdAndSecContext(user, security);
}

void
verify_index(Relation table, Oid index, IndexFaultReporter report, void *argument)
{
    IndexCheck check = {table, index_open(index, AccessShareLock), .report = report,
                        .argument = argument};

    if (check.index->rd_rel->relam == BTREE_AM_OID && check.index->rd_index->indisvalid)
        check_as_owner(&check);
    index_close(check.index, AccessShareLock);
}
