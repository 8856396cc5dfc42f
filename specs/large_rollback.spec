# A large rollback returns before its undo is done. Whoever comes next reads,
# writes, locks and rebuilds as if it were.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, v int) USING walrec;
  INSERT INTO t SELECT i, i FROM generate_series(1, 30000) i;
}
teardown { DROP TABLE t; }

session loser
setup         { BEGIN; }
step change   { DELETE FROM t WHERE id = 2; INSERT INTO t VALUES (0, 0); UPDATE t SET v = 0; }
step rollback { ROLLBACK; }

session next
step update   { UPDATE t SET v = v + 100 WHERE id = 1 RETURNING *; }
step others   { INSERT INTO t VALUES (0, -1); SELECT * FROM t WHERE id = 2 FOR UPDATE NOWAIT; }
step index    { CREATE UNIQUE INDEX ON t (v); }
step cluster  { CLUSTER t USING t_pkey; }
step retype   { ALTER TABLE t ALTER v TYPE bigint; }
step read     { SELECT count(*), sum(v) FROM t; }

permutation change update rollback others read
permutation change index rollback read
permutation change cluster rollback read
permutation change retype rollback read
