#include "recovery/future_copy.h"

#include "access/xlogrecovery.h"

#include "page/files.h"
#include "recovery/redo_page.h"

void
future_copy_check(RelFileLocator directory, XLogRecPtr position)
{
    char *path;
    List *numbers;
    ListCell *cell;

    if (reachedConsistency)
        return;
    path = GetDatabasePath(directory.dbOid, directory.spcOid);
    numbers = files_list_numbers(path);
    foreach (cell, numbers)
    {
        RelFileLocator file = {directory.spcOid, directory.dbOid, lfirst_oid(cell)};

        if (file.relNumber >= FirstNormalObjectId && file_has_table_pages(file))
            redo_page_lose_newer(file, position);
    }
    list_free(numbers);
    pfree(path);
}
