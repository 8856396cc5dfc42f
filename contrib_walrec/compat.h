/*
 * Every difference between the supported PostgreSQL versions. The rest of the code uses the names
 * and signatures of PostgreSQL 15, or a name defined here where no mapping would do.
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

#include "storage/relfilenode.h"
#include "utils/relfilenodemap.h"

typedef PGAlignedBlock PGIOAlignedBlock;
typedef bool TU_UpdateIndexes;
#define TU_None false
#define TU_All true

#define buffer_tag_file(tag) ((tag).rnode)
#define indexed_attributes(relation) RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_ALL)
#define index_vacuum_set_table(info, relation) ((void) 0)
#define abort_buffer_io() AbortBufferIO()

#else

/* A header comes before the macro that wraps one of its functions. */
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

#define RelFileNode RelFileLocator
#define RelFileNodeEquals RelFileLocatorEquals
#define RelidByRelfilenode RelidByRelfilenumber
#define spcNode spcOid
#define dbNode dbOid
#define relNode relNumber
#define relnode rlocator
#define rd_node rd_locator
#define rd_newRelfilenodeSubid rd_newRelfilelocatorSubid
#define relation_set_new_filenode relation_set_new_filelocator

#define INIT_BUFFERTAG(tag, file, fork, block) InitBufferTag(&(tag), &(file), fork, block)
#define HeapKeyTest(tuple, descriptor, count, keys, result)                                        \
    ((result) = HeapKeyTest(tuple, descriptor, count, keys))
#define ResolveRecoveryConflictWithSnapshot(xid, ...)                                              \
    ResolveRecoveryConflictWithSnapshot(xid, false, __VA_ARGS__)
#define ScheduleBufferTagForWriteback(context, tag)                                                \
    ScheduleBufferTagForWriteback(context, IOCONTEXT_NORMAL, tag)
#define IssuePendingWritebacks(context) IssuePendingWritebacks(context, IOCONTEXT_NORMAL)
#define pg_database_ownercheck(database, role) object_ownercheck(DatabaseRelationId, database, role)
#define pgstat_count_heap_update(relation, hot) pgstat_count_heap_update(relation, hot, false)
#define tuplesort_getdatum(sort, forward, ...) tuplesort_getdatum(sort, forward, false, __VA_ARGS__)

#define buffer_tag_file(tag) BufTagGetRelFileLocator(&(tag))
#define indexed_attributes(relation)                                                               \
    bms_join(RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_HOT_BLOCKING),                 \
             RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_SUMMARIZED))
#define index_vacuum_set_table(info, relation) ((info)->heaprel = (relation))
/* Releasing the resource owner does it. */
#define abort_buffer_io() ((void) 0)

#endif

#if PG_VERSION_NUM < 170000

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

#define BackendId ProcNumber
#define MyBackendId MyProcNumber
#define InvalidBackendId INVALID_PROC_NUMBER
#define ShmemVariableCache TransamVariables
#define IsAutoVacuumWorkerProcess AmAutoVacuumWorkerProcess
#define ReorderBufferTupleBuf HeapTupleData
#define ERRCODE_SNAPSHOT_TOO_OLD MAKE_SQLSTATE('7', '2', '0', '0', '0')
#define smgrcloseall smgrdestroyall
#define smgrprefetch(storage, fork, block) smgrprefetch(storage, fork, block, 1)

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
