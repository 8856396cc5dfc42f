#include "table/triggers.h"

#include "access/xact.h"
#include "catalog/pg_trigger.h"
#include "commands/trigger.h"
#include "utils/fmgroids.h"

#include "row/statement.h"

/*
 * The server's own constraint triggers read only keys. A referenced or unique key never changes in
 * place, and a referencing one is checked in the newest version alone.
 */
static bool
reads_its_own_version(const Trigger *trigger)
{
    return TRIGGER_FOR_ROW(trigger->tgtype) && TRIGGER_FOR_AFTER(trigger->tgtype) &&
           (TRIGGER_FOR_INSERT(trigger->tgtype) || TRIGGER_FOR_UPDATE(trigger->tgtype)) &&
           trigger->tgenabled != TRIGGER_DISABLED && trigger->tgfoid != F_UNIQUE_KEY_RECHECK &&
           RI_FKey_trigger_type(trigger->tgfoid) == RI_TRIGGER_NONE;
}

/* A WHEN clause is the only SQL that gets to see the slot whose TID is queued as OLD. */
static bool
would_see_tag(const Trigger *trigger)
{
    return TRIGGER_FOR_UPDATE(trigger->tgtype) && trigger->tgqual &&
           strstr(trigger->tgqual, ":varattno -1 ") != NULL;
}

/* A row that COPY wrote frozen has our xid, but no record to tell its command. */
static bool
may_be_queued(const Trigger *trigger, RowVersion version)
{
    return TransactionIdIsCurrentTransactionId(version.xid) &&
           (trigger->tgdeferrable || version_fate(version) != FATE_OWN ||
            statement_may_have_events(version_command(version), version.flags & ROW_FIRST));
}

bool
triggers_need_move(Relation relation, RowVersion version)
{
    const TriggerDesc *triggers = relation->trigdesc;

    if (triggers == NULL || !(triggers->trig_insert_after_row || triggers->trig_update_after_row))
        return false;
    for (int i = 0; i < triggers->numtriggers; i++)
    {
        const Trigger *trigger = &triggers->triggers[i];

        if (!reads_its_own_version(trigger))
            continue;
        if (would_see_tag(trigger) || may_be_queued(trigger, version))
            return true;
    }
    return false;
}
