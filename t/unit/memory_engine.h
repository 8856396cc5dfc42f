/*
 * Stand-ins for the parts of the engine that need a server: one table page, a log in memory that
 * also keeps every version of that page, and a few transactions.
 */
#ifndef WALREC_UNIT_MEMORY_ENGINE_H
#define WALREC_UNIT_MEMORY_ENGINE_H

#include <setjmp.h>

#include "unit.h"

#include "page/buffer.h"
#include "txn/txn_table.h"

#define MAX_RECORDS 2000
#define MAX_TRANSACTIONS 4

typedef struct MemoryEngine
{
    RelationData relation;
    FormData_pg_class catalog_row;
    TablePage page;

    Txn transactions[MAX_TRANSACTIONS]; /* running unless TXN_FREE */
    Txn *current;

    Lsn end_lsn;
    int record_count;
    Lsn rec_lsn;                       /* NO_LSN while the page is clean */
    XLogRecPtr redo_pointer;           /* the server's */
    bool written[MAX_RECORDS + 1];     /* whether the page was clean after so many records */
    bool redo_starts[MAX_RECORDS + 1]; /* whether the server's redo pointer was ever there */
    LogRecord records[MAX_RECORDS];
    Bytes encoded[MAX_RECORDS];
    const char *page_before[MAX_RECORDS];

    jmp_buf *on_damage; /* if NULL, damage in the log fails the case */
} MemoryEngine;

extern MemoryEngine engine;

/* Starts with a new, all-zero page and an empty log. */
extern void engine_reset(Lsn first_lsn, BlockNumber block);

/* Moves the settled LSN up to the first record of the oldest running transaction. */
extern void engine_settle(void);

/* The server writes the page, which ends its stay in the dirty page table. */
extern void engine_write_page(void);

/* The server begins a checkpoint. */
extern void engine_move_redo_pointer(void);

/* The page as it was after this many records. */
extern const char *engine_page_version(int records);

/* Gives these records to the engine's redo, with this page in place of the real one. */
extern void engine_replay(char *page, int first, int end);

/* The same as a pass over the log after a crash, which may be cut short at "stop". */
extern void engine_redo(char *page, int first, int stop, int end);

#endif
