/*
 * The master record: where restart begins. It has a page of its own, logged as a whole image at
 * every change, so a torn copy is always replaced.
 */
#ifndef WALREC_RECOVERY_MASTER_H
#define WALREC_RECOVERY_MASTER_H

#include "txn/horizon.h"

#include "access/xlogreader.h"

#define MASTER_FORMAT_VERSION 2

/* Stored on disk. */
typedef struct Master
{
    Lsn checkpoint_lsn; /* BEGIN_CHECKPOINT of the last complete checkpoint, or zero */
    Lsn tables_lsn;     /* its last END_CHECKPOINT */
    Lsn redo_lsn;       /* the smallest recLSN there, or checkpoint_lsn */
    Lsn oldest_lsn;     /* the first record that has not been discarded */
    Lsn settled_lsn;
    HorizonMark horizon;
} Master;

extern const SharedArea master_area;

/* Reads the page unless that has been done. False if this cluster has no log yet. */
extern bool master_load(void);
extern void master_create(void);

/* The format version in the master file of another data directory, or zero if none can be read. */
extern uint32 master_version_in(const char *data_directory);

/* The shared copy. To change it, hold LOCK_MASTER from master_get_locked() to master_write(). */
extern Master master_get(void);
extern Master master_get_locked(void);
extern XLogRecPtr master_write(const Master *master);

/* Call before the first append. From then on, a library that cannot read our records refuses. */
extern void master_raise_version(void);

/* Lock-free, for the check that precedes every write. */
extern Lsn master_redo_lsn(void);

extern Master master_replay(XLogReaderState *carrier);

#endif
