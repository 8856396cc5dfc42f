/*
 * The differences between the supported PostgreSQL versions. The code is written for the newest;
 * each block here adapts the servers before one version, and goes when the last of them does.
 */
#ifndef WALREC_COMPAT_H
#define WALREC_COMPAT_H

#include "postgres.h"

#if PG_VERSION_NUM < 150000 || PG_VERSION_NUM >= 190000
#error "walrec needs PostgreSQL 15, 16, 17 or 18"
#endif

#if SIZEOF_VOID_P != 8 || BLCKSZ != 8192
#error "walrec needs a 64-bit server with 8 kB pages"
#endif

/* A header comes before the macro that wraps one of its functions. */
#include "access/genam.h"
#include "access/htup_details.h"
#include "access/skey.h"
#include "access/valid.h"
#include "commands/vacuum.h"
#include "pgstat.h"
#include "replication/reorderbuffer.h"
#include "storage/buf_internals.h"
#include "storage/lmgr.h"
#include "storage/smgr.h"
#include "storage/standby.h"
#include "utils/tuplesort.h"

/* Headers that older servers lack. */
#if PG_VERSION_NUM >= 160000
#include "storage/relfilelocator.h"
#include "utils/relfilenumbermap.h"
#include "varatt.h"
#endif
#if PG_VERSION_NUM >= 170000
#include "storage/read_stream.h"
#endif
#if PG_VERSION_NUM >= 180000
#include "storage/aio_subsys.h"
#endif

/* Version 17 dropped this code along with old_snapshot_threshold. */
#ifndef ERRCODE_SNAPSHOT_TOO_OLD
#define ERRCODE_SNAPSHOT_TOO_OLD MAKE_SQLSTATE('7', '2', '0', '0', '0')
#endif

#if PG_VERSION_NUM < 160000

#include "storage/relfilenode.h"
#include "utils/relfilenodemap.h"

typedef PGAlignedBlock PGIOAlignedBlock;
typedef bool TU_UpdateIndexes;
#define TU_None false
#define TU_All true

#define RelFileLocator RelFileNode
#define RelFileLocatorBackend RelFileNodeBackend
#define RelationMapOidToFilenumberForDatabase RelationMapOidToFilenodeForDatabase
#define xlocators xnodes
#define RelFileLocatorEquals RelFileNodeEquals
#define RelidByRelfilenumber RelidByRelfilenode
#define RTEPermissionInfo RangeTblEntry
#define spcOid spcNode
#define dbOid dbNode
#define relNumber relNode
#define rlocator relnode
#define rd_locator rd_node
#define rd_newRelfilelocatorSubid rd_newRelfilenodeSubid
#define rd_firstRelfilelocatorSubid rd_firstRelfilenodeSubid
#define relation_set_new_filelocator relation_set_new_filenode

/* Every index blocks a HOT update here, summarising or not. */
#define INDEX_ATTR_BITMAP_HOT_BLOCKING INDEX_ATTR_BITMAP_ALL
#define INDEX_ATTR_BITMAP_SUMMARIZED INDEX_ATTR_BITMAP_ALL

#define InitBufferTag(tag, file, fork, block) INIT_BUFFERTAG(*(tag), *(file), fork, block)
#define BufTagGetRelFileLocator(tag) ((tag)->rnode)
#define ResolveRecoveryConflictWithSnapshot(xid, is_catalog, ...)                                  \
    ResolveRecoveryConflictWithSnapshot(xid, __VA_ARGS__)
#define ScheduleBufferTagForWriteback(context, io, tag) ScheduleBufferTagForWriteback(context, tag)
#define IssuePendingWritebacks(context, io) IssuePendingWritebacks(context)
#define object_aclcheck(catalog, object, role, mode) object_aclcheck_##catalog(object, role, mode)
#define object_aclcheck_NamespaceRelationId pg_namespace_aclcheck
#define object_aclcheck_ProcedureRelationId pg_proc_aclcheck
#define object_ownercheck(catalog, object, role) object_ownercheck_##catalog(object, role)
#define object_ownercheck_DatabaseRelationId pg_database_ownercheck
#define object_ownercheck_RelationRelationId pg_class_ownercheck
#define pgstat_count_heap_update(relation, hot, new_page) pgstat_count_heap_update(relation, hot)
#define tuplesort_getdatum(sort, forward, copy, ...) tuplesort_getdatum(sort, forward, __VA_ARGS__)

/* Here the resource owner does not end a failed read or write. */
#define pgaio_error_cleanup() AbortBufferIO()

static inline bool
heap_key_test(HeapTuple tuple, TupleDesc descriptor, int count, ScanKey keys)
{
    bool passes;

    HeapKeyTest(tuple, descriptor, count, keys, passes);
    return passes;
}
#undef HeapKeyTest
#define HeapKeyTest heap_key_test

#endif

#if PG_VERSION_NUM < 170000

#define ProcNumber BackendId
#define MyProcNumber MyBackendId
#define INVALID_PROC_NUMBER InvalidBackendId
#define TransamVariables ShmemVariableCache
#define AmAutoVacuumWorkerProcess IsAutoVacuumWorkerProcess
#define index_insert_cleanup(index, info) ((void) 0)
#define smgrdestroyall smgrcloseall
#define smgrprefetch(storage, fork, block, count) smgrprefetch(storage, fork, block)
#define ReorderBufferAllocTupleBuf(reorder, size) (&ReorderBufferGetTupleBuf(reorder, size)->tuple)

/* compat.c has these. */
typedef struct ReadStream ReadStream;
typedef BlockNumber (*ReadStreamBlockNumberCB)(ReadStream *stream, void *argument,
                                               void *per_buffer_data);
extern ReadStream *read_stream_begin_relation(int flags, BufferAccessStrategy strategy,
                                              Relation relation, ForkNumber fork,
                                              ReadStreamBlockNumberCB choose_block, void *argument,
                                              size_t per_buffer_data_size);
extern Buffer read_stream_next_buffer(ReadStream *stream, void **per_buffer_data);
#define read_stream_reset(stream) ((void) 0)
#define read_stream_end pfree
#define READ_STREAM_DEFAULT 0
#define READ_STREAM_MAINTENANCE 1
#define READ_STREAM_SEQUENTIAL 2

#endif

#if PG_VERSION_NUM < 180000

#define READ_STREAM_USE_BATCHING 0
#define pg_noreturn pg_attribute_noreturn()
#define ReorderBufferAllocChange ReorderBufferGetChange
#ifndef ReorderBufferAllocTupleBuf
#define ReorderBufferAllocTupleBuf ReorderBufferGetTupleBuf
#endif
#ifndef pgaio_error_cleanup
#define pgaio_error_cleanup() ((void) 0)
#endif
#undef PageIsVerified
#define PageIsVerified(page, block, flags, checksum_failed)                                        \
    PageIsVerifiedExtended(page, block, flags)
#define ConditionalXactLockTableWait(xid, log_failure) ConditionalXactLockTableWait(xid)
#define index_beginscan(table, index, snapshot, instrument, ...)                                   \
    index_beginscan(table, index, snapshot, __VA_ARGS__)
#define smgrtruncate(storage, forks, count, old_sizes, sizes)                                      \
    ((void) (old_sizes), smgrtruncate(storage, forks, count, sizes))
#define pgstat_report_vacuum(table, shared, live, dead, started_at)                                \
    pgstat_report_vacuum(table, shared, live, dead)
#define vac_update_relstats(relation, pages, rows, all_visible, all_frozen, ...)                   \
    vac_update_relstats(relation, pages, rows, all_visible, __VA_ARGS__)
#define vacuum_delay_point(is_analyze) vacuum_delay_point()

typedef struct RelPathStr
{
    char str[MAXPGPATH];
} RelPathStr;

/* Frees the path. */
static inline RelPathStr
path_by_value(char *path)
{
    RelPathStr value;

    strlcpy(value.str, path, sizeof(value.str));
    pfree(path);
    return value;
}
#define GetRelationPath(...) path_by_value(GetRelationPath(__VA_ARGS__))

#endif

/* What no macro can give the newest server's name, such as a missing field, has one of ours. */

#if PG_VERSION_NUM >= 160000
#define stats_dead_rows(entry) ((entry)->dead_tuples)
#define index_vacuum_set_table(info, relation) ((info)->heaprel = (relation))
#define deferred_cleanup_age 0
#define plan_permissions(plan) ((plan)->permInfos)
#else
#define stats_dead_rows(entry) ((entry)->n_dead_tuples)
#define index_vacuum_set_table(info, relation) ((void) 0)
#define deferred_cleanup_age vacuum_defer_cleanup_age
#define plan_permissions(plan) ((plan)->rtable)
#endif

#if PG_VERSION_NUM >= 180000
#define EXECUTOR_RUN_PARAMETERS ScanDirection direction, uint64 count
#define EXECUTOR_RUN_ARGUMENTS direction, count
#else
#define EXECUTOR_RUN_PARAMETERS ScanDirection direction, uint64 count, bool only_once
#define EXECUTOR_RUN_ARGUMENTS direction, count, only_once
#endif

#if PG_VERSION_NUM >= 170000

#define my_local_xid() (MyProc->vxid.lxid)
#define check_snapshot_age(snapshot, relation, page) ((void) 0)
#define as_change_tuple(tuple) (tuple)
#define fake_relation_reopen(relation)                                                             \
    ((relation)->rd_smgr = smgropen((relation)->rd_locator, (relation)->rd_backend))
#define vacuum_progress_dead_tids(count)                                                           \
    (pgstat_progress_update_param(PROGRESS_VACUUM_NUM_DEAD_ITEM_IDS, count),                       \
     pgstat_progress_update_param(PROGRESS_VACUUM_DEAD_TUPLE_BYTES,                                \
                                  (count) * (int64) sizeof(ItemPointerData)))
#define vacuum_progress_dead_tid_capacity(count)                                                   \
    pgstat_progress_update_param(PROGRESS_VACUUM_MAX_DEAD_TUPLE_BYTES,                             \
                                 (count) * (int64) sizeof(ItemPointerData))
#define vacuum_progress_indexes(done, total)                                                       \
    (pgstat_progress_update_param(PROGRESS_VACUUM_INDEXES_TOTAL, total),                           \
     pgstat_progress_update_param(PROGRESS_VACUUM_INDEXES_PROCESSED, done))

#else

#define fake_relation_reopen(relation)                                                             \
    ((relation)->rd_smgr ? smgrclearowner(&(relation)->rd_smgr, (relation)->rd_smgr) : (void) 0)
#define vacuum_progress_dead_tids(count)                                                           \
    pgstat_progress_update_param(PROGRESS_VACUUM_NUM_DEAD_TUPLES, count)
#define vacuum_progress_dead_tid_capacity(count)                                                   \
    pgstat_progress_update_param(PROGRESS_VACUUM_MAX_DEAD_TUPLES, count)
#define vacuum_progress_indexes(done, total) ((void) 0)

#define my_local_xid() (MyProc->lxid)

/*
 * Under old_snapshot_threshold, a rewrite and the vacuuming of TOAST tables drop what an old
 * snapshot needs. Like heap, we then refuse it any page that has changed. The page is NULL for an
 * empty table, which has none to tell by.
 */
static inline void
check_snapshot_age(Snapshot snapshot, Relation relation, char *page)
{
    if (page)
        TestForOldSnapshot(snapshot, relation, page);
    else if (old_snapshot_threshold >= 0 && snapshot && snapshot->snapshot_type == SNAPSHOT_MVCC &&
             !XLogRecPtrIsInvalid(snapshot->lsn))
        TestForOldSnapshot_impl(snapshot, relation);
}

static inline ReorderBufferTupleBuf *
as_change_tuple(HeapTuple tuple)
{
    return tuple ? (void *) ((char *) tuple - offsetof(ReorderBufferTupleBuf, tuple)) : NULL;
}

#endif

/* For parameters that a function of the server has gained, and functions that it has lost. */
#if PG_VERSION_NUM < 160000
#define SINCE_16(...)
#else
#define SINCE_16(...) __VA_ARGS__
#endif
#if PG_VERSION_NUM < 170000
#define BEFORE_17(...) __VA_ARGS__
#else
#define BEFORE_17(...)
#endif
#if PG_VERSION_NUM < 180000
#define BEFORE_18(...) __VA_ARGS__
#else
#define BEFORE_18(...)
#endif

#endif
