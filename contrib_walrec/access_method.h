/* Each file of the access method fills in its own callbacks. */
#ifndef WALREC_ACCESS_METHOD_H
#define WALREC_ACCESS_METHOD_H

#include "compat.h"

#include "access/tableam.h"

extern void scan_set_callbacks(TableAmRoutine *routine);
extern void scan_partial_set_callbacks(TableAmRoutine *routine);
extern void fetch_set_callbacks(TableAmRoutine *routine);
extern void insert_set_callbacks(TableAmRoutine *routine);
extern void update_set_callbacks(TableAmRoutine *routine);
extern void delete_set_callbacks(TableAmRoutine *routine);
extern void lock_set_callbacks(TableAmRoutine *routine);
extern void index_build_set_callbacks(TableAmRoutine *routine);
extern void index_delete_set_callbacks(TableAmRoutine *routine);
extern void vacuum_set_callbacks(TableAmRoutine *routine);
extern void cluster_set_callbacks(TableAmRoutine *routine);
extern void storage_set_callbacks(TableAmRoutine *routine);
extern void definitions_wrap_callbacks(TableAmRoutine *routine);

extern bool relation_is_walrec(Relation relation);

#endif
