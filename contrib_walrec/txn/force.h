/* The force commit policy. */
#ifndef WALREC_TXN_FORCE_H
#define WALREC_TXN_FORCE_H

#include "log/record.h"

/* Writes and syncs every page that the chain ending at this LSN has changed. */
extern void force_pages(Lsn last_lsn);

#endif
