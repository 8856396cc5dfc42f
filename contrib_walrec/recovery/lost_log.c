#include "recovery/lost_log.h"

#include "miscadmin.h"

#include "log/segment.h"
#include "page/files.h"
#include "recovery/master.h"

static volatile bool *never_had_log;

static bool
find_in_directory(RelFileLocator *file)
{
    List *numbers = files_list_numbers(GetDatabasePath(file->dbOid, file->spcOid));
    ListCell *cell;

    foreach (cell, numbers)
    {
        CHECK_FOR_INTERRUPTS();
        file->relNumber = lfirst_oid(cell);
        if (file->relNumber >= FirstNormalObjectId && file_has_table_pages(*file))
            return true;
    }
    list_free(numbers);
    return false;
}

/* NULL if there is none. */
static const RelFileLocator *
find_table_file(void)
{
    List *directories = files_list_directories(true);
    ListCell *cell;

    foreach (cell, directories)
        if (find_in_directory(lfirst(cell)))
            return lfirst(cell);
    return NULL;
}

static void
report_loss(const RelFileLocator *file)
{
    ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
            errmsg("the walrec log in \"%s\" is missing", LOG_DIRECTORY),
            errdetail("File \"%s\" has walrec pages, which cannot be read without it.",
                      relpathperm(*file, MAIN_FORKNUM).str),
            errhint(LOG_DAMAGE_HINT));
}

void
lost_log_refuse(void)
{
    const RelFileLocator *file;

    if (*never_had_log || master_load())
        return;
    file = find_table_file();

    /* Another backend may have made the log, and then those pages, while we looked. */
    if (file && !master_load())
        report_loss(file);
    *never_had_log = true;
}

void
lost_log_refuse_if_pages(void)
{
    const RelFileLocator *file = find_table_file();

    if (file)
        report_loss(file);
}

static Size
area_size(void)
{
    return sizeof(bool);
}

static void
area_attach(void *memory)
{
    never_had_log = memory;
}

const SharedArea lost_log_area = {"walrec lost log", area_size, area_attach};
