# A waiter waits for the oldest xid in its way. So ROLLBACK TO wakes it even if a released inner
# savepoint holds the row too. WALREC_TEST_AM=heap gives the same output.

setup
{
  SELECT set_config('default_table_access_method', amname, true) FROM pg_am WHERE amname = 'walrec';
  CREATE TABLE t (id int PRIMARY KEY, v int);
  INSERT INTO t VALUES (1, 0);
}
teardown { DROP TABLE t; }

session holder
setup           { BEGIN; SAVEPOINT outer_one; }
step lock       { SELECT v FROM t FOR UPDATE; }
step key_share  { SELECT v FROM t FOR KEY SHARE; }
step sub_share  { SAVEPOINT s; SELECT v FROM t FOR SHARE; RELEASE s; }
step sub_update { SAVEPOINT s; UPDATE t SET v = 1; RELEASE s; }
step sub_rekey  { SAVEPOINT s; UPDATE t SET id = 2; RELEASE s; }
step sub_delete { SAVEPOINT s; DELETE FROM t; RELEASE s; }
step undo       { ROLLBACK TO outer_one; }
step commit     { COMMIT; }

session waiter
step update     { UPDATE t SET v = v + 10 RETURNING *; }
step delete     { DELETE FROM t RETURNING *; }
step reference  { SELECT * FROM t FOR KEY SHARE; }

permutation lock sub_update update undo commit
permutation lock sub_rekey reference undo commit
permutation lock sub_delete update undo commit
permutation key_share sub_update delete undo commit
permutation sub_share lock update undo commit

# The outer savepoint's lock does not conflict, or is on a later version: only COMMIT wakes it.
permutation key_share sub_update update undo commit
permutation sub_update lock update undo commit
