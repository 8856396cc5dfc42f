/*
 * The note by which pg_upgrade's old server tells the new one where its log is. pg_upgrade passes
 * nothing between them but the catalogs and copies of a few directories, so the note lies in one of
 * those, pg_xact. A server in binary upgrade mode writes a new one, and any other start removes it.
 */
#ifndef WALREC_UPKEEP_UPGRADE_NOTE_H
#define WALREC_UPKEEP_UPGRADE_NOTE_H

#include "compat.h"

/* Stored on disk, and read by another major version. It has no padding. */
typedef struct UpgradeNote
{
    uint32 magic;
    uint32 master_version; /* the newest that the writer knows */
    uint64 system_identifier;
    uint64 next_xid;
    uint8 token[16]; /* random, so that no copy made before this start has the same note */
    char data_directory[MAXPGPATH];
} UpgradeNote;

/* The note that this cluster would leave now. It reads the control file. */
extern UpgradeNote upgrade_note_make(void);

/* False if the cluster in that directory has none, or only part of one. */
extern bool upgrade_note_read(const char *data_directory, UpgradeNote *note);

extern void upgrade_note_write(const UpgradeNote *note);

/* Durably, if there is one. */
extern void upgrade_note_remove(void);

#endif
