/*
 * Telling an index scan that an entry's row is gone. The index marks such an entry without logging
 * that, so no crash may keep the mark and bring the row back: the WAL that killed the row has to
 * reach the disk before the index page does.
 */
#ifndef WALREC_ROW_DEAD_H
#define WALREC_ROW_DEAD_H

#include "page/buffer.h"

/* For a slot of a locked page. The position is a pd_lsn that the entry's page has had, or zero. */
extern bool dead_for_good(Relation relation, const TablePage *page, int slot,
                          XLogRecPtr entry_position);

/*
 * With asynchronous commits, a queue's reader would visit the same dead rows until the WAL writer
 * wakes. This flushes the WAL once such visits have cost about as much. Call with no page locked.
 */
extern void dead_flush_if_worthwhile(void);

#endif
