/*
 * Every difference between the supported PostgreSQL versions. The rest of the code uses the names
 * and signatures of the newest, or a name defined here where no mapping would do.
 */
#ifndef WALREC_COMPAT_H
#define WALREC_COMPAT_H

#include "postgres.h"

#if PG_VERSION_NUM < 150000 || PG_VERSION_NUM >= 180000
#error "walrec needs PostgreSQL 15, 16 or 17"
#endif

#if SIZEOF_VOID_P != 8 || BLCKSZ != 8192
#error "walrec needs a 64-bit server with 8 kB pages"
#endif

#if PG_VERSION_NUM < 160000

/* A header comes before the macro that wraps one of its functions. */
#include "pgstat.h"
#include "storage/buf_internals.h"
#include "storage/relfilenode.h"
#include "storage/standby.h"
#include "utils/relfilenodemap.h"
#include "utils/tuplesort.h"

typedef PGAlignedBlock PGIOAlignedBlock;
typedef bool TU_UpdateIndexes;
#define TU_None false
#define TU_All true

#define RelFileLocator RelFileNode
#define RelFileLocatorEquals RelFileNodeEquals
#define RelidByRelfilenumber RelidByRelfilenode
#define spcOid spcNode
#define dbOid dbNode
#define relNumber relNode
#define rlocator relnode
#define rd_locator rd_node
#define rd_newRelfilelocatorSubid rd_newRelfilenodeSubid
#define relation_set_new_filelocator relation_set_new_filenode

#define InitBufferTag(tag, file, fork, block) INIT_BUFFERTAG(*(tag), *(file), fork, block)
#define BufTagGetRelFileLocator(tag) ((tag)->rnode)
#define ResolveRecoveryConflictWithSnapshot(xid, is_catalog, ...)                                  \
    ResolveRecoveryConflictWithSnapshot(xid, __VA_ARGS__)
#define ScheduleBufferTagForWriteback(context, io, tag) ScheduleBufferTagForWriteback(context, tag)
#define IssuePendingWritebacks(context, io) IssuePendingWritebacks(context)
#define object_ownercheck(catalog, object, role) object_ownercheck_##catalog(object, role)
#define object_ownercheck_DatabaseRelationId pg_database_ownercheck
#define object_ownercheck_RelationRelationId pg_class_ownercheck
#define pgstat_count_heap_update(relation, hot, new_page) pgstat_count_heap_update(relation, hot)
#define tuplesort_getdatum(sort, forward, copy, ...) tuplesort_getdatum(sort, forward, __VA_ARGS__)

#define indexed_attributes(relation) RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_ALL)
#define index_vacuum_set_table(info, relation) ((void) 0)
#define abort_buffer_io() AbortBufferIO()

#else

#include "access/htup_details.h"
#include "access/skey.h"
#include "access/valid.h"
#include "pgstat.h"
#include "storage/buf_internals.h"
#include "storage/relfilelocator.h"
#include "storage/standby.h"
#include "utils/relfilenumbermap.h"
#include "utils/tuplesort.h"
#include "varatt.h"

#define HeapKeyTest(tuple, descriptor, count, keys, result)                                        \
    ((result) = HeapKeyTest(tuple, descriptor, count, keys))
#define indexed_attributes(relation)                                                               \
    bms_join(RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_HOT_BLOCKING),                 \
             RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_SUMMARIZED))
#define index_vacuum_set_table(info, relation) ((info)->heaprel = (relation))
/* Releasing the resource owner does it. */
#define abort_buffer_io() ((void) 0)

#endif

#if PG_VERSION_NUM < 170000

#include "storage/smgr.h"

#define ProcNumber BackendId
#define MyProcNumber MyBackendId
#define INVALID_PROC_NUMBER InvalidBackendId
#define TransamVariables ShmemVariableCache
#define AmAutoVacuumWorkerProcess IsAutoVacuumWorkerProcess
#define smgrdestroyall smgrcloseall
#define smgrprefetch(storage, fork, block, count) smgrprefetch(storage, fork, block)

#define ANALYZE_BLOCK_PARAMETERS BlockNumber block, BufferAccessStrategy strategy
#define analyze_pin_block(relation)                                                                \
    ReadBufferExtended(relation, MAIN_FORKNUM, block, RBM_NORMAL, strategy)
#define decoded_tuple(buffer) (&(buffer)->tuple)
#define fake_relation_reopen(relation)                                                             \
    ((relation)->rd_smgr ? smgrclearowner(&(relation)->rd_smgr, (relation)->rd_smgr) : (void) 0)
#define vacuum_progress_dead_tids(count)                                                           \
    pgstat_progress_update_param(PROGRESS_VACUUM_NUM_DEAD_TUPLES, count)
#define vacuum_progress_dead_tid_capacity(count)                                                   \
    pgstat_progress_update_param(PROGRESS_VACUUM_MAX_DEAD_TUPLES, count)

#else

#include "storage/smgr.h"

#define ReorderBufferTupleBuf HeapTupleData
#define ERRCODE_SNAPSHOT_TOO_OLD MAKE_SQLSTATE('7', '2', '0', '0', '0')

#define ANALYZE_BLOCK_PARAMETERS ReadStream *stream
#define analyze_pin_block(relation) read_stream_next_buffer(stream, NULL)
#define decoded_tuple(buffer) (buffer)
#define fake_relation_reopen(relation)                                                             \
    ((relation)->rd_smgr = smgropen((relation)->rd_locator, (relation)->rd_backend))
#define vacuum_progress_dead_tids(count)                                                           \
    (pgstat_progress_update_param(PROGRESS_VACUUM_NUM_DEAD_ITEM_IDS, count),                       \
     pgstat_progress_update_param(PROGRESS_VACUUM_DEAD_TUPLE_BYTES,                                \
                                  (count) * (int64) sizeof(ItemPointerData)))
#define vacuum_progress_dead_tid_capacity(count)                                                   \
    pgstat_progress_update_param(PROGRESS_VACUUM_MAX_DEAD_TUPLE_BYTES,                             \
                                 (count) * (int64) sizeof(ItemPointerData))

#endif

#endif
