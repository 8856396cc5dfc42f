#include "compat.h"

#include "recovery/lost_log.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/pg_class.h"
#include "commands/defrem.h"
#include "miscadmin.h"
#include "storage/smgr.h"

#include "log/segment.h"
#include "recovery/master.h"

static bool
has_pages(Form_pg_class table)
{
    RelFileLocator file = {table->reltablespace ? table->reltablespace : MyDatabaseTableSpace,
                           MyDatabaseId, table->relfilenode};
    SMgrRelation storage;

    if (!OidIsValid(table->relfilenode) || table->relpersistence == RELPERSISTENCE_TEMP)
        return false;
    storage = smgropen(file, INVALID_PROC_NUMBER);
    return smgrexists(storage, MAIN_FORKNUM) && smgrnblocks(storage, MAIN_FORKNUM) > 0;
}

/* The name of one, or NULL. */
static char *
find_table_with_pages(void)
{
    Oid method = get_table_am_oid("walrec", true);
    Relation catalog = table_open(RelationRelationId, AccessShareLock);
    SysScanDesc scan = systable_beginscan(catalog, InvalidOid, false, NULL, 0, NULL);
    HeapTuple tuple;
    char *name = NULL;

    while (OidIsValid(method) && name == NULL && (tuple = systable_getnext(scan)) != NULL)
    {
        Form_pg_class table = (Form_pg_class) GETSTRUCT(tuple);

        if (table->relam == method && has_pages(table))
            name = pstrdup(NameStr(table->relname));
    }
    systable_endscan(scan);
    table_close(catalog, AccessShareLock);
    return name;
}

void
lost_log_refuse(void)
{
    char *table = master_load() ? NULL : find_table_with_pages();

    /* Another backend may have made the log, and then those pages, while we looked. */
    if (table && !master_load())
        ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg("the walrec log in \"%s\" is missing", LOG_DIRECTORY),
                errdetail("Table \"%s\" has pages that cannot be read without it.", table),
                errhint("Put the directory back, or restore the cluster from a backup."));
}
