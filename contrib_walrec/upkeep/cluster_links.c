#include "upkeep/cluster_links.h"

#include "miscadmin.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"

#include "row/tid.h"
#include "row/write.h"

typedef struct Link
{
    ItemPointerData new_tid;
    ItemPointerData moved_to; /* in the old table */
    LinkId newer;
    TransactionId ended_by; /* invalid for a version that stands */
    CommandId command;
    uint8 operation;
    bool key_change;
} Link;

/* A row that may be where another moved to. */
typedef struct FirstVersion
{
    ItemPointerData old_tid;
    LinkId id;
} FirstVersion;

struct Links
{
    Link *all;
    Size capacity;
    LinkId last;
    HTAB *first_versions;
};

Links *
links_create(void)
{
    HASHCTL shape = {.keysize = sizeof(ItemPointerData),
                     .entrysize = sizeof(FirstVersion),
                     .hcxt = CurrentMemoryContext};
    Links *links = palloc0(sizeof(Links));

    links->capacity = 1024;
    links->all = palloc(sizeof(Link) * links->capacity);
    links->first_versions =
        hash_create("walrec moved rows", 1024, &shape, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
    return links;
}

LinkId
links_add(Links *links, const VersionWalk *walk, ItemPointerData tid, LinkId newer)
{
    Link link = {.newer = newer, .ended_by = walk->successor.xid};

    if (++links->last == NO_LINK)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("a rewrite cannot keep more than %u row versions for old snapshots",
                       PG_UINT32_MAX),
                errhint("End the oldest transactions first."));
    if (links->last == links->capacity)
    {
        links->capacity *= 2;
        links->all = repalloc_huge(links->all, sizeof(Link) * links->capacity);
    }
    if (TransactionIdIsValid(link.ended_by))
    {
        link.moved_to = walk->record.moved_to;
        link.command = walk->record.cid;
        link.operation = walk->record.operation;
        link.key_change = (walk->successor.flags & ROW_KEY_CHANGE) != 0;
    }
    if (walk->version.flags & ROW_FIRST)
        ((FirstVersion *) hash_search(links->first_versions, &tid, HASH_ENTER, NULL))->id =
            links->last;
    links->all[links->last] = link;
    return links->last;
}

void
links_place(Links *links, LinkId id, ItemPointerData new_tid)
{
    links->all[id].new_tid = new_tid;
}

static Tombstone
tombstone_of(const Links *links, const Link *link)
{
    Tombstone tombstone = {.operation = link->operation == OPERATION_UPDATE ? OPERATION_MOVE
                                                                            : link->operation,
                           .header = {NO_LSN, link->ended_by, ROW_KEY_CHANGE},
                           .command = link->command,
                           .redo_only = true};
    LinkId successor = link->newer;

    if (ItemPointerIsValid(&link->moved_to))
    {
        const FirstVersion *first =
            hash_search(links->first_versions, &link->moved_to, HASH_FIND, NULL);

        successor = first ? first->id : NO_LINK;
    }

    /* It has none if it has become visible to all meanwhile, or its past has left the log. */
    if (successor != NO_LINK)
    {
        tombstone.moved_to = links->all[successor].new_tid;
        tombstone.header.flags = link->key_change ? ROW_KEY_CHANGE : 0;
    }
    return tombstone;
}

void
links_finish(Links *links, Relation relation)
{
    TablePage page = {0};

    for (Size id = 1; id <= links->last; id++)
    {
        const Link *link = &links->all[id];
        Tombstone tombstone;

        if (!TransactionIdIsValid(link->ended_by))
            continue;
        CHECK_FOR_INTERRUPTS();
        tombstone = tombstone_of(links, link);
        write_begin(relation);
        page_pin(&page, relation, tid_block(&link->new_tid), NULL);
        page_lock(&page, BUFFER_LOCK_EXCLUSIVE);
        write_tombstone(relation, &page, tid_slot(&link->new_tid), &tombstone);
        page_unlock(&page);
    }
    page_unpin(&page);
    hash_destroy(links->first_versions);
    pfree(links->all);
    pfree(links);
}
