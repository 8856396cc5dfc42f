#include "upkeep/upgrade_note.h"

#include <unistd.h>

#include "common/controldata_utils.h"
#include "miscadmin.h"
#include "storage/fd.h"

#include "recovery/master.h"

/* The server passes over the files in pg_xact whose names are not numbers. */
#define NOTE_PATH "pg_xact/walrec_upgrade"
#define NOTE_MAGIC 0x57414C55

UpgradeNote
upgrade_note_make(void)
{
    bool crc_matches;
    ControlFileData *control = get_controlfile(DataDir, &crc_matches);
    UpgradeNote note = {NOTE_MAGIC, MASTER_FORMAT_VERSION, control->system_identifier,
                        control->checkPointCopy.nextXid.value};

    pfree(control);
    strlcpy(note.data_directory, DataDir, sizeof(note.data_directory));
    if (!pg_strong_random(note.token, sizeof(note.token)))
        ereport(ERROR, errmsg("could not generate a random token for \"%s\"", NOTE_PATH));
    return note;
}

bool
upgrade_note_read(const char *data_directory, UpgradeNote *note)
{
    char *path = psprintf("%s/" NOTE_PATH, data_directory);
    FILE *file = AllocateFile(path, PG_BINARY_R);
    bool whole = file && fread(note, sizeof(*note), 1, file) == 1;

    if (file ? ferror(file) : errno != ENOENT)
        ereport(ERROR, errcode_for_file_access(), errmsg("could not read file \"%s\": %m", path));
    if (file)
        FreeFile(file);
    pfree(path);
    return whole && note->magic == NOTE_MAGIC && note->data_directory[MAXPGPATH - 1] == '\0';
}

void
upgrade_note_write(const UpgradeNote *note)
{
    FILE *file = AllocateFile(NOTE_PATH, PG_BINARY_W);

    /* No sync: it need only outlast this run of pg_upgrade. */
    if (file == NULL || fwrite(note, sizeof(*note), 1, file) != 1 || FreeFile(file) != 0)
        ereport(ERROR, errcode_for_file_access(),
                errmsg("could not write file \"%s\": %m", NOTE_PATH));
}

void
upgrade_note_remove(void)
{
    if (access(NOTE_PATH, F_OK) == 0)
        durable_unlink(NOTE_PATH, ERROR);
}
