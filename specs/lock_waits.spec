# Waiting for row locks: whom a waiter waits for, and when it is let go.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, k int, v int) USING walrec;
  CREATE INDEX ON t (k);
  INSERT INTO t VALUES (1, 0, 0), (2, 0, 0), (3, 0, 0);
}
teardown { DROP TABLE t; }

session a
setup             { BEGIN; }
step a_share      { SELECT v FROM t WHERE id = 1 FOR SHARE; }
step a_update     { UPDATE t SET v = v + 1 WHERE id = 1; }
step a_move       { UPDATE t SET k = 1, v = v + 1 WHERE id = 1; }
step a_delete     { DELETE FROM t WHERE id = 1; }
step a_savepoint  { SAVEPOINT s; }
step a_undo       { ROLLBACK TO s; }
step a_release    { RELEASE s; }
step a_take       { SELECT id FROM t ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED; }
step a_commit     { COMMIT; }

session b
step b_begin      { BEGIN; }
step b_share      { SELECT v FROM t WHERE id = 1 FOR SHARE; }
step b_key_share  { SELECT v FROM t WHERE id = 1 FOR KEY SHARE; }
step b_skip       { SELECT v FROM t WHERE id = 1 FOR KEY SHARE SKIP LOCKED; }
step b_take       { DELETE FROM t WHERE id =
                    (SELECT id FROM t ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED) RETURNING id; }
step b_commit     { COMMIT; }

session c
step c_update     { UPDATE t SET v = v + 10 WHERE id = 1 RETURNING v; }
step c_delete     { DELETE FROM t WHERE id = 1 RETURNING v; }
step c_nowait     { SELECT v FROM t WHERE id = 1 FOR SHARE NOWAIT; }
step c_take       { SELECT id FROM t ORDER BY id FOR UPDATE SKIP LOCKED; }
step c_impatient  { SET LOCAL lock_timeout = '10ms'; UPDATE t SET v = 99; }
step c_read       { SELECT * FROM t ORDER BY id; }

# A writer waits for every sharer.
permutation a_share b_begin b_share c_update a_commit b_commit
permutation a_share b_begin b_share c_update b_commit a_commit

# A sharer that upgrades does not queue behind those who wait for it.
permutation a_share c_update a_update a_commit
permutation a_share b_begin b_share a_update b_commit a_commit

# ROLLBACK TO wakes the waiter; RELEASE does not.
permutation a_savepoint a_update c_update a_undo a_commit
permutation a_savepoint a_update c_update a_release a_commit
permutation a_update a_savepoint a_move c_update a_undo a_commit

# KEY SHARE gets the old version past a running update, then holds the new one.
permutation a_update b_begin b_key_share a_commit c_delete b_commit
permutation a_move b_begin b_key_share a_commit c_update c_delete b_commit
permutation a_update a_delete b_key_share a_commit
permutation a_move a_savepoint a_delete b_key_share a_undo a_commit

# Once past that update it waits whatever its wait policy says, as on heap.
permutation a_update a_savepoint a_delete b_skip a_undo a_commit
permutation a_move a_delete b_skip a_commit
permutation a_delete b_skip a_commit

# Not waiting.
permutation a_take b_begin b_take c_take c_nowait a_commit b_commit
permutation a_update c_impatient(*) c_read a_commit
