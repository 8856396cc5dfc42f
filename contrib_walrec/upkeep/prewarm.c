#include "upkeep/prewarm.h"

#include <unistd.h>

#include "storage/fd.h"

#include "log/segment.h"

/* The list is a line with the count, then a line for each block that starts with its database. */
#define LIST_PATH "autoprewarm.blocks"
#define DRAFT_PATH LIST_PATH ".tmp"
#define LINE_SIZE 128

/* Counts the blocks that are not the log's, and writes them out if there is a place to. */
static int
copy_other_blocks(FILE *list, FILE *draft, bool *has_log)
{
    char line[LINE_SIZE];
    int count = 0;

    if (fseek(list, 0, SEEK_SET) != 0 || fgets(line, sizeof(line), list) == NULL)
        return 0;
    while (fgets(line, sizeof(line), list) != NULL)
    {
        if (strtoul(line, NULL, 10) == LOG_DATABASE_OID)
            *has_log = true;
        else if (draft == NULL || fputs(line, draft) >= 0)
            count++;
    }
    return count;
}

/* The list is only a hint, so a failure leaves it as it was. */
void
prewarm_forget_log(void)
{
    FILE *list = AllocateFile(LIST_PATH, "r");
    FILE *draft = NULL;
    bool has_log = false;
    int count;

    if (list == NULL)
        return;
    count = copy_other_blocks(list, NULL, &has_log);
    if (has_log)
        draft = AllocateFile(DRAFT_PATH, "w");
    if (draft != NULL)
    {
        bool whole = fprintf(draft, "<<%d>>\n", count) > 0 &&
                     copy_other_blocks(list, draft, &has_log) == count;

        if (FreeFile(draft) != 0 || !whole || durable_rename(DRAFT_PATH, LIST_PATH, LOG) != 0)
            unlink(DRAFT_PATH);
    }
    FreeFile(list);
}
