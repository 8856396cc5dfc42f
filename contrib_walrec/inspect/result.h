/* What the SQL functions share: building result rows, and opening the table in question. */
#ifndef WALREC_INSPECT_RESULT_H
#define WALREC_INSPECT_RESULT_H

#include "log/record.h"

#include "funcapi.h"
#include "utils/rel.h"

#define RESULT_MAX_COLUMNS 24

/* Columns are added in order. Start from a zeroed row. */
typedef struct ResultRow
{
    int count;
    Datum values[RESULT_MAX_COLUMNS];
    bool nulls[RESULT_MAX_COLUMNS];
} ResultRow;

extern void result_add(ResultRow *row, Datum value, bool present);
extern void result_add_count(ResultRow *row, int64 count);

/* These add null for zero or NULL. */
extern void result_add_lsn(ResultRow *row, Lsn lsn);
extern void result_add_xid(ResultRow *row, TransactionId xid);
extern void result_add_text(ResultRow *row, const char *text);
extern void result_add_json(ResultRow *row, const char *json);

/* Three columns: relation, relfilenode and block. */
extern void result_add_page(ResultRow *row, RelFileLocator file, BlockNumber block);

/* For a function that began with InitMaterializedSRF(). */
extern void result_emit(FunctionCallInfo call, const ResultRow *row);

/* Logs the ends of finished transactions, so that no lag shows. False on a standby with no log. */
extern bool catch_up_log(void);

/* Invalid unless the file belongs to a relation of this database. */
extern Oid relation_of_file(RelFileLocator file);

/* Refuses anything but a walrec table that the user may select from. */
extern Relation open_walrec_table(Oid id);
extern void require_block(Relation relation, int64 block);

#endif
