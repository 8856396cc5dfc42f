# KEY SHARE takes an update made under FOR UPDATE for a change of key, if it asks for the version
# that was replaced. From an earlier version it does so only if one xid alone held the row.
# WALREC_TEST_AM=heap gives the same output.

setup
{
  SELECT set_config('default_table_access_method', amname, true) FROM pg_am WHERE amname = 'walrec';
  CREATE TABLE t (id int PRIMARY KEY, v int, hashed int);
  CREATE INDEX ON t USING hash (hashed);
  INSERT INTO t VALUES (1, 0, 0);
}
teardown { DROP TABLE t; }

session writer
step earlier   { UPDATE t SET v = 1; }
step begin     { BEGIN; }
step share     { SELECT v FROM t FOR SHARE; }
step lock      { SELECT v FROM t FOR UPDATE; }
step savepoint { SAVEPOINT s; }
step in_place  { UPDATE t SET v = 2; }
step move      { UPDATE t SET hashed = hashed + 1; }
step rekey     { UPDATE t SET id = 2; }
step commit    { COMMIT; }

session reader
step snapshot  { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM t; }
step no_snapshot { BEGIN; }
step key_share { SELECT * FROM t FOR KEY SHARE; }
step skip      { SELECT * FROM t FOR KEY SHARE SKIP LOCKED; }
teardown       { ROLLBACK; }

# From the version that was replaced.
permutation snapshot begin lock savepoint in_place commit key_share
permutation snapshot begin lock savepoint move commit key_share
permutation snapshot begin share savepoint lock in_place commit key_share
permutation no_snapshot begin lock savepoint in_place skip key_share commit

# From an earlier one.
permutation snapshot earlier begin lock in_place commit key_share
permutation snapshot earlier begin lock savepoint rekey commit key_share
permutation snapshot earlier begin lock savepoint in_place commit key_share
permutation snapshot earlier begin lock savepoint move commit key_share
permutation snapshot move begin lock savepoint in_place commit key_share
permutation snapshot earlier begin share savepoint lock in_place commit key_share
permutation no_snapshot begin in_place lock savepoint in_place key_share commit
