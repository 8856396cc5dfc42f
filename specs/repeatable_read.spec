# REPEATABLE READ fails on a row that was changed after its snapshot, and only
# then: locks and rolled-back changes on the chain do not count.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, k int, v int) USING walrec;
  CREATE INDEX ON t (k);
  INSERT INTO t VALUES (1, 0, 10);
}
teardown { DROP TABLE t; }

session reader
setup           { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step update     { UPDATE t SET v = v + 100 RETURNING *; }
step remove     { DELETE FROM t RETURNING *; }
step share      { SELECT * FROM t FOR SHARE; }
step key_share  { SELECT * FROM t FOR KEY SHARE; }
step upsert     { INSERT INTO t VALUES (1, 0, 0) ON CONFLICT (id) DO UPDATE SET v = 0; }
step ignore     { INSERT INTO t VALUES (1, 0, 0) ON CONFLICT DO NOTHING; }
step insert     { INSERT INTO t VALUES (1, 0, 0); SELECT * FROM t ORDER BY v; }
teardown        { ROLLBACK; }

session writer
step begin      { BEGIN; }
step in_place   { UPDATE t SET v = v + 1; }
step same_value { UPDATE t SET v = v; }
step move       { UPDATE t SET k = 1; }
step rekey      { UPDATE t SET id = 2; }
step delete     { DELETE FROM t; }
step lock       { SELECT * FROM t FOR UPDATE; }
step commit     { COMMIT; }
step rollback   { ROLLBACK; }

permutation in_place update
permutation same_value update
permutation in_place lock remove
permutation in_place share
permutation move update
permutation delete update
permutation in_place delete update
permutation begin in_place update commit
permutation begin in_place update rollback
permutation begin lock update commit

# KEY SHARE passes no non-key update, so it returns the snapshot's version.
permutation in_place key_share
permutation move key_share
permutation in_place rekey key_share

# ON CONFLICT judges the latest version, though an older one is visible.
permutation in_place upsert
permutation in_place ignore
permutation lock ignore
permutation delete insert
