/*
 * Redo's account of the pages and files that it needed and did not find. For the startup process.
 *
 * Each is marked lost at once (page/lost.h). If it was only dropped or cut off later, the server's
 * replay of that takes the mark away again. What is still marked when the replay has caught up with
 * the disk was really lost.
 */
#ifndef WALREC_RECOVERY_MISSING_H
#define WALREC_RECOVERY_MISSING_H

#include "log/record.h"

/* Call before redo begins at this LSN. Files flagged from there on get another chance. */
extern void missing_begin_redo(Lsn lsn);

/* The server has replayed the drop of a file, or with no file number, of a database's directory. */
extern void missing_note_drop(RelFileLocator file, bool redo_is_behind);

/*
 * Whether the record is a CLR on a file that its own rollback went on to drop. Redo may start after
 * the abort record that says so; the drop has then left the file empty.
 */
extern bool missing_by_own_rollback(const LogRecord *record, bool file_was_empty);

/* Flags the record's file, unless a drop that has been replayed accounts for it. */
extern void missing_note_file(const LogRecord *record);

/* Redo has marked the last of these blocks lost. The others were past the end of the file too. */
extern void missing_note_pages(RelFileLocator file, BlockNumber first, BlockNumber last);

/* Warns of what is still lost. Fails if a tablespace is only out of reach. */
extern void missing_report(void);

#endif
