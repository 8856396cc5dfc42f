/*
 * Which records redo may apply to a torn page.
 *
 * Records that only write bytes repair a tear, provided that none which followed them is left out.
 * One that reads the page has to be left out. Either an image before it makes the page whole, or
 * the image lies before redo's start, and then the record is in every version that the disk may
 * hold. So a torn page takes a whole page at any time, and else only what follows the last record
 * that reads it.
 */
#ifndef WALREC_RECOVERY_TORN_H
#define WALREC_RECOVERY_TORN_H

#include "log/record.h"

/*
 * Between these calls redo runs over a stretch of log that ends here, and may start between an
 * image and the records that it covers. The server's replay, which starts at its redo pointer,
 * never does.
 */
extern void torn_begin_stretch(Lsn end_lsn);
extern void torn_end_stretch(void);

/* Reads the rest of the stretch, once, the first time that it is asked. */
extern bool torn_page_takes(const LogRecord *record);

#endif
