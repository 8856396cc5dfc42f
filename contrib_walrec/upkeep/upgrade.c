/*
 * pg_upgrade starts servers in binary upgrade mode, in which the log stays closed:
 *
 *   1. the old one, to dump its schema. It leaves a note (upgrade_note.h).
 *   2. the new one, to check it. With --check, that is all.
 *   3. the new one, with the old one's pg_xact and so with its note, to restore the schema.
 *      This is when the log is copied. A failure here leaves the old cluster as it was.
 *   4. the new one, after the table files have been transferred.
 *
 * The log is copied in every transfer mode. It is small beside the tables, and the old cluster
 * stays usable for as long as pg_upgrade promises.
 */
#include "upkeep/upgrade.h"

#include <sys/stat.h>
#include <unistd.h>

#include "miscadmin.h"
#include "storage/copydir.h"
#include "storage/fd.h"

#include "log/segment.h"
#include "recovery/master.h"
#include "settings.h"
#include "upkeep/upgrade_note.h"

#define PARTIAL_DIRECTORY LOG_DIRECTORY ".partial"
#define RELEASE_1_0_MASTER_VERSION 1

/* Set in the postmaster, whose children inherit it. */
static bool log_has_come;

static TableAmRoutine wrapped;

static bool
exists_in(const char *directory, const char *name)
{
    char *path = psprintf("%s/%s", directory, name);
    struct stat status;
    bool exists = stat(path, &status) == 0;

    if (!exists && errno != ENOENT && errno != ENOTDIR)
        ereport(ERROR, errcode_for_file_access(), errmsg("could not stat file \"%s\": %m", path));
    pfree(path);
    return exists;
}

pg_noreturn static void
refuse_old_library(void)
{
    ereport(
        ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
        errmsg("the old cluster cannot hand over its walrec log: update walrec first"),
        errdetail(
            "The old server runs walrec 1.0, or does not have walrec in shared_preload_libraries."),
        errhint(
            "Install this release of walrec for the old server too, and restart it. Then run pg_upgrade again."));
}

static void
check_formats(const UpgradeNote *note)
{
    if (note->master_version > MASTER_FORMAT_VERSION)
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("the old server has a later release of walrec than the new one"),
                errhint("Install the same release for both."));
}

/* What can be told of walrec.upgrade_from before pg_upgrade has shown which cluster it means. */
static void
check_named_cluster(const char *directory, const UpgradeNote *own)
{
    UpgradeNote note;
    bool has_note;

    if (!is_absolute_path(directory) || !exists_in(directory, "PG_VERSION") ||
        !exists_in(directory, "pg_xact"))
        ereport(
            ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg(
                "walrec.upgrade_from is \"%s\", which is not the absolute path of a data directory",
                directory));

    /* Our own note is in place by now, so this tells our directory under any name. */
    has_note = upgrade_note_read(directory, &note);
    if (has_note && note.system_identifier != own->system_identifier)
        check_formats(&note);
    else if (has_note || !exists_in(directory, "postmaster.pid"))
        ereport(
            ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("the cluster in \"%s\" cannot hand over its walrec log", directory),
            errdetail("It is not the one being upgraded, or its server runs walrec 1.0 or none."),
            errhint(
                "Set walrec.upgrade_from to the old data directory. If it is that, update walrec first: install this release for the old server, in its shared_preload_libraries."));
    /* pg_upgrade --check leaves a running server as it is, so that one has written no note. */
    else if (master_version_in(directory) == RELEASE_1_0_MASTER_VERSION)
        refuse_old_library();
}

/* Fails unless the directory holds the cluster that wrote the note, not started since. */
static void
check_source(const char *directory, const UpgradeNote *note)
{
    UpgradeNote there;
    bool has_note = upgrade_note_read(directory, &there);

    if (!has_note || memcmp(&there, note, sizeof(there)) != 0)
        ereport(
            ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("\"%s\" does not hold the walrec log of the cluster being upgraded", directory),
            has_note && there.system_identifier != note->system_identifier
                ? errdetail("It is another cluster.")
                : errdetail(
                      "It is a copy of that cluster or another one, or it has been started meanwhile."),
            errhint(
                "pg_upgrade started the old server in \"%s\". Set walrec.upgrade_from to that, or leave it out.",
                note->data_directory));
    if (exists_in(directory, "postmaster.pid"))
        ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
                errmsg("the old cluster in \"%s\" is not shut down", directory));
}

static void
remove_directory(const char *path)
{
    if (exists_in(".", path) && !rmtree(path, true))
        ereport(ERROR, errcode(ERRCODE_IO_ERROR),
                errmsg("could not remove directory \"%s\"", path));
}

/* The log's directory appears whole or not at all. */
static void
copy_log(const char *directory, const UpgradeNote *note)
{
    bool fsync_setting = enableFsync;

    /* pg_upgrade turns fsync off, and its own sync at the end may leave out base/. */
    enableFsync = true;

    /* A log of our own has no tables left to serve: pg_upgrade wants the new cluster empty. */
    remove_directory(LOG_DIRECTORY);
    remove_directory(PARTIAL_DIRECTORY);
    if (exists_in(directory, LOG_DIRECTORY))
    {
        copydir(psprintf("%s/" LOG_DIRECTORY, directory), PARTIAL_DIRECTORY, false);
        check_source(directory, note);
        if (rename(PARTIAL_DIRECTORY, LOG_DIRECTORY) != 0)
            ereport(ERROR, errcode_for_file_access(),
                    errmsg("could not rename directory \"%s\" to \"%s\": %m", PARTIAL_DIRECTORY,
                           LOG_DIRECTORY));
        ereport(LOG, errmsg("copied the walrec log from \"%s\"", directory));
    }
    fsync_fname("base", true);
    enableFsync = fsync_setting;
}

static void
take_over_log(const UpgradeNote *note)
{
    const char *directory = *setting_upgrade_from ? setting_upgrade_from : note->data_directory;

    check_formats(note);
    check_source(directory, note);
    copy_log(directory, note);
    log_has_come = true;
}

void
upgrade_at_start(void)
{
    UpgradeNote own;
    UpgradeNote found;

    if (!IsBinaryUpgrade)
    {
        upgrade_note_remove();
        return;
    }
    own = upgrade_note_make();

    /* pg_upgrade gave us the old cluster's next xid. A note with another is of an earlier run. */
    if (upgrade_note_read(".", &found) && found.system_identifier != own.system_identifier &&
        found.next_xid == own.next_xid)
        take_over_log(&found);

    /* Nothing tells a server whether it is the old one, so each leaves a note. */
    upgrade_note_write(&own);
    if (*setting_upgrade_from && !log_has_come)
        check_named_cluster(setting_upgrade_from, &own);
}

static void
restore_file(Relation relation, const RelFileLocator *file, char persistence,
             TransactionId *frozen_xid, MultiXactId *oldest_multi)
{
    if (!log_has_come)
        refuse_old_library();
    wrapped.relation_set_new_filelocator(relation, file, persistence, frozen_xid, oldest_multi);
}

void
upgrade_wrap_callbacks(TableAmRoutine *routine)
{
    if (!IsBinaryUpgrade)
        return;
    wrapped = *routine;
    routine->relation_set_new_filelocator = restore_file;
}
