# Who waits under each checkpoint mode, and who does not. The waits that the isolation tester
# cannot see, for a flush and for a prepared transaction, are in t/006_checkpoint_waits.pl.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, v int) USING walrec;
  CREATE TABLE plain (v int) USING heap;
  INSERT INTO t VALUES (1, 0), (2, 0);
}
teardown { DROP TABLE t, plain; }

session active
step begin          { BEGIN; UPDATE t SET v = 1 WHERE id = 1; }
step begin_reader   { BEGIN ISOLATION LEVEL REPEATABLE READ; INSERT INTO plain SELECT v FROM t; }
step go_on          { UPDATE t SET v = v + 1 WHERE id = 1; }
step commit         { COMMIT; }
step rollback       { ROLLBACK; }

session checkpointer
step fuzzy             { SELECT FROM walrec_checkpoint('fuzzy'); }
step cache_consistent  { SELECT FROM walrec_checkpoint('cache_consistent'); }
step nonquiescent      { SELECT FROM walrec_checkpoint('nonquiescent'); }
step commit_consistent { SELECT FROM walrec_checkpoint('commit_consistent'); }

session newcomer
step write       { UPDATE t SET v = 9 WHERE id = 2; }
step insert      { INSERT INTO t VALUES (3, 9); }
step lock        { SELECT id FROM t WHERE id = 2 FOR SHARE; }
step begin_write { BEGIN; UPDATE t SET v = 9 WHERE id = 2; }
step end_write   { COMMIT; }

session bystander
step read        { SELECT * FROM t ORDER BY id; }
step write_heap  { INSERT INTO plain VALUES (1); }
step other_fuzzy { SELECT FROM walrec_checkpoint('fuzzy'); }

# These two wait for no transaction.
permutation begin fuzzy write go_on commit read
permutation begin cache_consistent write go_on commit read

# This one waits for those active at its start, and for no later one. Nobody waits for it.
permutation begin nonquiescent write go_on read other_fuzzy commit read
permutation begin nonquiescent begin_write rollback end_write read

# This one holds up new writers, but not active ones, readers or heap.
permutation begin commit_consistent write(commit_consistent) go_on read write_heap other_fuzzy
  commit read
permutation begin commit_consistent insert(commit_consistent) rollback read
permutation begin commit_consistent lock(commit_consistent) commit

# A transaction that has only read walrec tables holds up neither.
permutation begin_reader nonquiescent commit_consistent commit
