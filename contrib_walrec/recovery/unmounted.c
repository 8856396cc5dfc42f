#include "recovery/unmounted.h"

#include <unistd.h>

#include "log/flag.h"
#include "log/segment.h"
#include "page/files.h"

#define FLAG_PREFIX "unmounted_"

static char *
flag_name(Oid tablespace)
{
    return psprintf(FLAG_PREFIX "%u", tablespace);
}

void
unmounted_note_all(void)
{
    List *tablespaces = files_list_numbers("pg_tblspc");
    ListCell *cell;

    foreach (cell, tablespaces)
        if (files_tablespace_is_away(lfirst_oid(cell)) && access(LOG_DIRECTORY, F_OK) == 0)
            flag_raise(flag_name(lfirst_oid(cell)));
    list_free(tablespaces);
}

void
unmounted_refuse(Oid tablespace)
{
    char *name = flag_name(tablespace);

    /* While there is no directory, its absence says enough. */
    if (files_tablespace_is_away(tablespace))
        flag_lower(name);
    files_require_tablespace(tablespace);
    if (flag_is_raised(name))
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_FILE),
                errmsg("walrec needs files in tablespace %u, whose directory was missing when "
                       "recovery began",
                       tablespace),
                errhint("Mount it or put it back. If it is lost for good, delete \"%s/%s\".",
                        LOG_DIRECTORY, name));
    pfree(name);
}

void
unmounted_forget_all(void)
{
    List *names = flag_list(FLAG_PREFIX);
    ListCell *cell;

    foreach (cell, names)
        flag_lower(lfirst(cell));
    list_free_deep(names);
}
