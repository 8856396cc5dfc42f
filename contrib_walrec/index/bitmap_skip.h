/*
 * Before PostgreSQL 15.13 and 16.9, a bitmap scan that needs no column counts the TIDs of an
 * all-visible page without reading it. VACUUM may have made the page so after the bitmap took in a
 * stale entry. Later releases always read the page, and for walrec tables these are made to as
 * well.
 */
#ifndef WALREC_INDEX_BITMAP_SKIP_H
#define WALREC_INDEX_BITMAP_SKIP_H

#include "compat.h"

/* Call from _PG_init. */
extern void bitmap_skip_install_hook(void);

#endif
