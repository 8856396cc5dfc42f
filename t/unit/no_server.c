/* The few functions and variables of the server that the code under test reaches. */
#include "unit.h"

#include "access/visibilitymap.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "port/pg_crc32c.h"
#include "storage/buf_internals.h"
#include "storage/bufmgr.h"
#include "storage/freespace.h"
#include "storage/proc.h"
#include "utils/hsearch.h"
#include "utils/snapmgr.h"

#define CRC32C_POLYNOMIAL 0x82F63B78

static PGAlignedBlock only_buffer;
static BufferDescPadded only_descriptor;
static PGPROC only_process;

char *BufferBlocks = only_buffer.data;
BufferDescPadded *BufferDescriptors = &only_descriptor;
Block *LocalBufferBlockPointers;
int NBuffers = 1;
int NLocBuffer;
volatile uint32 CritSectionCount;
XLogRecPtr XactLastRecEnd;
PGPROC *MyProc = &only_process;
sigjmp_buf *PG_exception_stack;
ErrorContextCallback *error_context_stack;

pg_crc32c
unit_crc32c(pg_crc32c crc, const void *data, size_t size)
{
    static uint32 table[256];

    if (table[1] == 0)
        for (uint32 byte = 0; byte < lengthof(table); byte++)
        {
            table[byte] = byte;
            for (int bit = 0; bit < BITS_PER_BYTE; bit++)
                table[byte] = table[byte] >> 1 ^ (table[byte] & 1 ? CRC32C_POLYNOMIAL : 0);
        }
    for (const uint8 *next = data; size > 0; size--)
        crc = crc >> 8 ^ table[(crc ^ *next++) & 0xFF];
    return crc;
}

void
ExceptionalCondition(const char *conditionName,
#if PG_VERSION_NUM < 160000
                     const char *errorType,
#endif
                     const char *fileName, int lineNumber)
{
    unit_fail(conditionName, fileName, lineNumber);
}

bool
errstart(int elevel, const char *domain)
{
    return true;
}

bool
errstart_cold(int elevel, const char *domain)
{
    return true;
}

int
errcode(int sqlerrcode)
{
    return 0;
}

int
errmsg(const char *fmt, ...)
{
    return fprintf(stderr, "%s\n", fmt);
}

void
errfinish(const char *filename, int lineno, const char *funcname)
{
    unit_fail(funcname, filename, lineno);
}

void
pg_re_throw(void)
{
    unit_fail("an error was thrown again", __FILE__, __LINE__);
}

Size
add_size(Size s1, Size s2)
{
    return s1 + s2;
}

Size
mul_size(Size s1, Size s2)
{
    return s1 * s2;
}

/* There is one page, so a table by page has one entry, which starts out zeroed. */
HTAB *
hash_create(const char *tabname, long nelem, const HASHCTL *info, int flags)
{
    return unit_alloc(info->entrysize);
}

void *
hash_search(HTAB *hashp, const void *keyPtr, HASHACTION action, bool *foundPtr)
{
    return hashp;
}

void
hash_destroy(HTAB *hashp)
{
}

void *
palloc(Size size)
{
    return unit_alloc(size);
}

void
PageInit(Page page, Size pageSize, Size specialSize)
{
    memset(page, 0, pageSize);
    *(PageHeader) page = (PageHeaderData){.pd_lower = SizeOfPageHeaderData,
                                          .pd_upper = pageSize - specialSize,
                                          .pd_special = pageSize - specialSize,
                                          .pd_pagesize_version = pageSize | PG_PAGE_LAYOUT_VERSION};
}

Buffer
ReadBufferWithoutRelcache(RelFileLocator rnode, ForkNumber forkNum, BlockNumber blockNum,
                          ReadBufferMode mode, BufferAccessStrategy strategy, bool permanent)
{
    return 1;
}

SubTransactionId
GetCurrentSubTransactionId(void)
{
    return TopSubTransactionId;
}

GlobalVisState *
GlobalVisTestFor(Relation rel)
{
    return NULL;
}

/* One process, no disk, no maps and no statistics: the rest have nothing to do. */
void
LockBuffer(Buffer buffer, int mode)
{
}

void
MarkBufferDirty(Buffer buffer)
{
}

void
UnlockReleaseBuffer(Buffer buffer)
{
}

void
visibilitymap_pin(Relation rel, BlockNumber heapBlk, Buffer *vmbuf)
{
}

void
XLogRecordPageWithFreeSpace(RelFileLocator rnode, BlockNumber heapBlk, Size spaceAvail)
{
}

void
pgstat_update_heap_dead_tuples(Relation rel, int delta)
{
}
