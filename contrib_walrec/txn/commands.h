/* A row has no command id. A backend remembers those of its own records, and else reads the log. */
#ifndef WALREC_TXN_COMMANDS_H
#define WALREC_TXN_COMMANDS_H

#include "log/record.h"

/* Call for each record that this transaction writes, in their order. */
extern void commands_note_record(Lsn lsn, TransactionId top_xid, CommandId command);

/* The command that wrote a version of this transaction's. */
extern CommandId version_command(RowVersion version);

/* An LSN below which this transaction's records are all by earlier commands; NO_LSN if unknown. */
extern Lsn commands_earlier_below(CommandId command);

#endif
