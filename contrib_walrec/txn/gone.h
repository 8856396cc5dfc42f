/*
 * Undo may pass over a record whose page is gone only with a proof that the page was given up: a
 * later TRUNCATE record, or a catalog that no longer names the file. Otherwise the page may come
 * back, with the loser's rows on it. Each process keeps the proofs that it has found.
 */
#ifndef WALREC_TXN_GONE_H
#define WALREC_TXN_GONE_H

#include "log/record.h"

/* The page that a record changed. */
typedef struct ChangedPage
{
    RelFileLocator file;
    BlockNumber block;
    Durability durability;
    Lsn lsn;
} ChangedPage;

/* Whether a proof is at hand. Touches neither the page nor its file. */
extern bool gone_is_proven(const ChangedPage *page);

/*
 * For a page that is missing or lacks its record: finds a proof, or fails. Call it outside the
 * fence, since it reads the catalog and the log.
 */
extern void gone_prove(const ChangedPage *page);

#endif
