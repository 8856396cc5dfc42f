# A KEY SHARE lock outlives an update that commits. A snapshot from before that update waits for
# the lock before it fails with 40001, but not for one that was taken on the new version.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, v int, indexed int) USING walrec;
  CREATE INDEX ON t (indexed);
  INSERT INTO t VALUES (1, 0, 0);
}

teardown { DROP TABLE t; }

session locker
setup { BEGIN; }
step lock { SELECT v FROM t FOR KEY SHARE; }
step unlock { COMMIT; }

session updater
step in_place { UPDATE t SET v = 1; }
step move { UPDATE t SET indexed = 1; }

session old
setup { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM t; }
step change_key { UPDATE t SET id = 2; }
step change_value { UPDATE t SET v = 2; }
step delete { DELETE FROM t; }
step nowait { SELECT v FROM t FOR UPDATE NOWAIT; }
step skip { SELECT v FROM t FOR UPDATE SKIP LOCKED; }
teardown { ROLLBACK; }

permutation lock in_place change_key unlock
permutation lock move change_key unlock
permutation lock in_place in_place delete unlock
permutation lock in_place skip nowait unlock
permutation lock in_place change_value unlock
permutation lock in_place unlock change_key
permutation in_place lock change_key unlock
