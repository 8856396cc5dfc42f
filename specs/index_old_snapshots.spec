# An index has one entry for a row that was updated in place, made from the
# latest version. A snapshot that sees an older one must not be misled by it.

setup
{
  CREATE TABLE t (id int, v int) USING walrec;
  INSERT INTO t VALUES (1, 10), (2, 20), (3, 30);
}
teardown { DROP TABLE t; }

session reader
setup          { SET enable_seqscan = off; SET jit = off; }
step snapshot  { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step by_value  { SELECT * FROM t WHERE v IN (10, 20, 30) ORDER BY id; }
step by_new    { SELECT * FROM t WHERE v IN (11, 21, 31) ORDER BY id; }
step only_keys { SELECT v FROM t WHERE v > 0 ORDER BY v; }
step end       { COMMIT; }

session builder
step in_place  { UPDATE t SET v = v + 1; }
step delete    { DELETE FROM t WHERE id = 2; }
step reinsert  { INSERT INTO t VALUES (4, 20); }
step build     { CREATE UNIQUE INDEX t_v ON t (v); }
step partial   { CREATE INDEX t_v ON t (v) WHERE v IN (10, 20, 30); }
step brin      { CREATE INDEX t_v ON t USING brin (v); }
step reindex   { REINDEX INDEX t_v; }
step online    { CREATE UNIQUE INDEX CONCURRENTLY t_v ON t (v); }
step redo_online { REINDEX INDEX CONCURRENTLY t_v; }

session writer
step w_begin    { BEGIN; }
step w_update   { UPDATE t SET v = v + 1 WHERE id = 1; }
step w_change   { UPDATE t SET v = v + 1 WHERE id = 3; DELETE FROM t WHERE id = 2; }
step w_clash    { UPDATE t SET v = 10; }
step w_commit   { COMMIT; }
step w_rollback { ROLLBACK; }

permutation snapshot in_place build by_value by_new only_keys end by_new
permutation snapshot in_place partial by_value end by_value
permutation snapshot in_place brin by_value end by_new
permutation snapshot in_place build reindex by_value only_keys end by_new

# Recently deleted rows are indexed, but take no part in the unique check.
permutation snapshot delete reinsert build by_value end by_value
permutation snapshot in_place delete build by_value end by_new
permutation build snapshot in_place delete reindex by_value end by_new

# A build that waited for a loser does not index its bytes.
permutation w_begin w_clash build w_rollback by_value

# Concurrent builds take in what was written while they waited, in their first
# phase and in their last.
permutation w_begin w_update online w_change w_commit by_value by_new
permutation w_begin w_clash online w_rollback by_value
permutation snapshot online w_update w_change by_value end by_value by_new
permutation build w_begin w_update redo_online w_change w_commit by_value by_new
