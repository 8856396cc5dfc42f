/*
 * A trail visits each row that has existed since a point, and steps back through its committed
 * versions: first the rows on the members' pages, then the deleted ones. It works on a copy of the
 * page, and so holds no lock between calls.
 */
#ifndef WALREC_HISTORY_TRAIL_H
#define WALREC_HISTORY_TRAIL_H

#include "history/past.h"
#include "page/row.h"

typedef struct Trail
{
    Past *past;

    /* The row, as one change left it. */
    Member *member;
    ItemPointerData tid;
    bool exists;
    bool at_start;      /* it has stepped back over the row's insert */
    RowVersion version; /* that change */
    Bytes body;
    LogRecord record; /* that change's, once trail_top_xid() has read it */

    int member_index;
    BlockNumber next_block;
    int slot;
    int slot_count;
    uint64 next_tombstone;
    BufferAccessStrategy strategy;
    int spare_body;
    RowBuffer bodies[2];
    RecordBuffer buffer;
    PGAlignedBlock page;
} Trail;

extern Trail *trail_create(Past *past);
extern void trail_rewind(Trail *trail);

/* Goes to the next row, as it is now. But for FOR_ROWS, it passes over pages without a change. */
extern bool trail_next_row(Trail *trail);

/* Goes back to how the same row is now. */
extern void trail_restart_row(Trail *trail);

/* Whether the row is as it was at the point, so that there is no further to go. */
extern bool trail_is_at_point(Trail *trail);

/* These two are for a trail that is not at the point. */
extern TransactionId trail_top_xid(Trail *trail);
extern void trail_step_back(Trail *trail);

#endif
