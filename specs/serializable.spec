# SERIALIZABLE finds the conflicts that heap finds, and no others.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, v int) USING walrec;
  INSERT INTO t VALUES (1, 0), (2, 0);
}
teardown { DROP TABLE t; }

session a
setup           { BEGIN ISOLATION LEVEL SERIALIZABLE;
                  SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off; }
step a_snapshot { SELECT 1 AS snapshot; }
step a_bitmap   { SET LOCAL enable_bitmapscan = on; SET LOCAL enable_indexscan = off; }
step a_read_1   { SELECT v FROM t WHERE id = 1; }
step a_read_2   { SELECT v FROM t WHERE id = 2; }
step a_read_3   { SELECT v FROM t WHERE id = 3; }
step a_scan     { SET LOCAL enable_seqscan = on; SELECT sum(v) FROM t; }
step a_write_1  { UPDATE t SET v = 1 WHERE id = 1; }
step a_commit   { COMMIT; }

session b
setup           { SET enable_seqscan = off; SET enable_bitmapscan = off; }
step b_begin    { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step b_read_1   { SELECT v FROM t WHERE id = 1; }
step b_write_2  { UPDATE t SET v = v + 1 WHERE id = 2; }
step b_move_2   { UPDATE t SET id = 20 WHERE id = 2; }
step b_delete_2 { DELETE FROM t WHERE id = 2; }
step b_upsert_2 { INSERT INTO t VALUES (2, 0) ON CONFLICT (id) DO UPDATE SET v = 1; }
step b_lock_2   { SELECT v FROM t WHERE id = 2 FOR UPDATE; }
step b_insert_3 { INSERT INTO t VALUES (3, 1); }
step b_undone_2 { SAVEPOINT s; UPDATE t SET v = 1 WHERE id = 2; ROLLBACK TO s; }
step b_commit   { COMMIT; }

session outsider
step o_write_2  { UPDATE t SET v = v + 10 WHERE id = 2; }

session reader
step r_read     { BEGIN ISOLATION LEVEL SERIALIZABLE READ ONLY;
                  SELECT * FROM t ORDER BY id; COMMIT; }

# Write skew with the read first: the write must find the predicate lock.
permutation a_read_2 b_begin b_read_1 a_write_1 b_write_2 b_commit a_commit
permutation a_read_2 b_begin b_read_1 a_write_1 b_move_2 b_commit a_commit
permutation a_read_2 b_begin b_read_1 a_write_1 b_delete_2 b_commit a_commit
permutation a_read_2 b_begin b_read_1 a_write_1 b_upsert_2 b_commit a_commit
permutation a_bitmap a_read_2 b_begin b_read_1 a_write_1 b_write_2 b_commit a_commit
permutation a_read_3 b_begin b_read_1 a_write_1 b_insert_3 b_commit a_commit
permutation a_scan b_begin b_read_1 a_write_1 b_insert_3 b_commit a_commit

# With the write first: the read must notice the version that it skips.
permutation a_write_1 b_begin b_read_1 b_write_2 a_read_2 b_commit a_commit
permutation a_write_1 b_begin b_read_1 b_delete_2 a_scan b_commit a_commit
permutation a_write_1 b_begin b_read_1 b_insert_3 a_scan b_commit a_commit

# The serializable writer is neither the newest nor the oldest on the chain.
permutation a_snapshot b_begin b_read_1 b_write_2 b_commit o_write_2 a_read_2 a_write_1 a_commit
permutation a_snapshot o_write_2 b_begin b_read_1 b_write_2 b_commit o_write_2
  a_scan a_write_1 a_commit

# A reader that sees b but not a closes the cycle.
permutation a_read_2 b_begin b_write_2 b_commit r_read a_write_1 a_commit

# No conflict: different rows of one page, a mere lock, an undone write.
permutation a_read_1 b_begin b_write_2 a_write_1 b_commit a_commit
permutation a_write_1 b_begin b_read_1 b_lock_2 a_read_2 b_commit a_commit
permutation a_write_1 b_begin b_read_1 b_undone_2 a_read_2 b_commit a_commit
