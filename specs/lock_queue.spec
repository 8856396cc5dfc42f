# Waiters for one row get it in the order in which they came.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, v text) USING walrec;
  INSERT INTO t VALUES (1, '');
}
teardown { DROP TABLE t; }

session a
setup           { BEGIN; }
step a_lock     { SELECT v FROM t FOR UPDATE; }
step a_share    { SELECT v FROM t FOR SHARE; }
step a_write    { UPDATE t SET v = v || 'a'; }
step a_commit   { COMMIT; }
step a_rollback { ROLLBACK; }

session b
setup           { BEGIN; }
step b_lock     { SELECT v FROM t FOR UPDATE; }
step b_write    { UPDATE t SET v = v || 'b' RETURNING v; }
step b_commit   { COMMIT; }
step b_rollback { ROLLBACK; }

session c
setup           { BEGIN; }
step c_lock     { SELECT v FROM t FOR UPDATE; }
step c_write    { UPDATE t SET v = v || 'c' RETURNING v; }
step c_commit   { COMMIT; }
step c_rollback { ROLLBACK; }

session d
step d_write    { UPDATE t SET v = v || 'd' RETURNING v; }

permutation a_lock b_lock c_lock d_write a_commit b_commit c_commit
permutation a_lock c_lock b_lock d_write a_commit c_commit b_commit
permutation a_write b_write c_write d_write a_rollback b_rollback c_commit
permutation a_share c_write b_write d_write a_commit c_rollback b_commit
