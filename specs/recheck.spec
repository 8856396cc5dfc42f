# READ COMMITTED rechecks a row that changed after the statement's snapshot,
# although its TID may be the same.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, k int, v int) USING walrec;
  CREATE INDEX ON t (k);
  INSERT INTO t VALUES (1, 0, 10), (2, 0, 20);
}
teardown { DROP TABLE t; }

session first
setup          { BEGIN; }
step in_place  { UPDATE t SET v = v + 1 WHERE id = 1; }
step move      { UPDATE t SET k = k + 1, v = v + 1 WHERE id = 1; }
step rekey     { UPDATE t SET id = 3 WHERE id = 1; }
step restore   { UPDATE t SET v = 10 WHERE id = 1; }
step delete    { DELETE FROM t WHERE id = 1; }
step insert    { INSERT INTO t VALUES (1, 0, 99); }
step commit    { COMMIT; }
step rollback  { ROLLBACK; }

session second
step add       { UPDATE t SET v = v + 100 WHERE id = 1 RETURNING *; }
step add_if_10 { UPDATE t SET v = v + 100 WHERE v = 10 RETURNING *; }
step add_if_11 { UPDATE t SET v = v + 100 WHERE v = 11 RETURNING *; }
step add_twice { UPDATE t SET v = v + 100 FROM generate_series(1, 2) WHERE id = 1 RETURNING t.*; }
step remove    { DELETE FROM t WHERE id = 1 RETURNING *; }
step remove_10 { DELETE FROM t WHERE v = 10 RETURNING *; }
step lock      { SELECT * FROM t WHERE id = 1 FOR UPDATE; }
step lock_10   { SELECT * FROM t WHERE v = 10 FOR SHARE; }
step by_xmin   { UPDATE t SET v = 0 WHERE id = 1 AND xmin = (SELECT xmin FROM t WHERE id = 1)
                 RETURNING *; }
step by_lock   { WITH job AS (SELECT id, v FROM t WHERE id = 1 FOR UPDATE)
                 UPDATE t SET v = job.v * 2 FROM job WHERE t.id = job.id RETURNING t.*; }
step read      { SELECT * FROM t ORDER BY id; }

permutation in_place add commit
permutation in_place add rollback
permutation move add rollback
permutation in_place move in_place move add commit
permutation in_place add_if_10 commit
permutation in_place add_if_11 commit
permutation in_place restore add_if_10 commit
permutation rekey add commit
permutation rekey add_if_10 commit
permutation in_place add delete insert commit read
permutation in_place remove commit
permutation in_place remove_10 commit read
permutation move in_place lock commit
permutation in_place lock_10 commit

# After its own write the statement meets the row again through the old version.
permutation in_place add_twice commit
permutation move add_twice commit
permutation in_place by_lock commit

# The optimistic lock fails in the recheck.
permutation in_place by_xmin commit
permutation in_place by_xmin rollback
