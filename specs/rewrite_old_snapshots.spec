# CLUSTER and VACUUM FULL keep every version that an older snapshot sees.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, v int, big text) USING walrec;
  ALTER TABLE t ALTER big SET STORAGE external;
  INSERT INTO t SELECT i, 0, repeat('a', 5000) FROM generate_series(1, 3) i;
}
teardown { DROP TABLE t; }

session older
step older_begin  { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step older_read   { SELECT id, v, right(big, 1) FROM t ORDER BY id; }
step older_lookup { SET LOCAL enable_seqscan = off; SELECT id, v FROM t WHERE id = 1; }
step older_write  { UPDATE t SET v = 99 WHERE id = 1; }
step older_count  { SELECT count(*) FROM t; }
teardown          { ROLLBACK; }

session newer
step newer_begin  { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step newer_read   { SELECT id, v, right(big, 1) FROM t ORDER BY id; COMMIT; }

session writer
step in_place { UPDATE t SET v = v + 1; }
step change   { UPDATE t SET big = repeat('b', 5000) WHERE id = 1;
                UPDATE t SET id = 20 WHERE id = 2;
                DELETE FROM t WHERE id = 3;
                INSERT INTO t VALUES (3, 50, 'n'); }
step loser    { BEGIN; UPDATE t SET v = -1; ROLLBACK; }
step cluster  { CLUSTER t USING t_pkey; }
step own      { BEGIN; UPDATE t SET v = v + 1; CLUSTER t USING t_pkey;
                UPDATE t SET v = v + 1; COMMIT; }
step full     { VACUUM FULL t; }
step vacuum   { VACUUM t; }
step retype   { ALTER TABLE t ALTER v TYPE bigint; }
step read     { SELECT id, v, right(big, 1) FROM t ORDER BY id; }

permutation older_begin in_place newer_begin in_place change loser cluster
  older_read older_lookup newer_read read older_write
permutation older_begin in_place newer_begin in_place change loser full full vacuum in_place
  older_read older_lookup newer_read read
permutation older_begin own older_read read

# A rewrite by ALTER TABLE makes new rows, which an older snapshot cannot see.
permutation older_begin retype older_count
