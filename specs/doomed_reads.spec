# A SERIALIZABLE transaction that another's commit has doomed fails at the next row it meets, even
# one that nobody has changed. WALREC_TEST_AM=heap gives the same output.

setup
{
  SELECT set_config('default_table_access_method', amname, true) FROM pg_am WHERE amname = 'walrec';
  CREATE TABLE duty (id int PRIMARY KEY, on_call bool);
  INSERT INTO duty VALUES (1, true), (2, true);
  CREATE TABLE empty (id int);
  CREATE TABLE quiet (id int PRIMARY KEY, v int);
  INSERT INTO quiet VALUES (1, 10);
}
teardown { DROP TABLE duty, empty, quiet; }

session winner
setup              { BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT count(*) FROM duty WHERE on_call; }
step winner_leaves { UPDATE duty SET on_call = false WHERE id = 1; }
step winner_commit { COMMIT; }
step winner_undo   { ROLLBACK; }

session doomed
setup              { BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT count(*) FROM duty WHERE on_call; }
step leave         { UPDATE duty SET on_call = false WHERE id = 2; }
step sequential    { SELECT * FROM quiet; }
step by_index      { SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off;
                     SELECT * FROM quiet WHERE id = 1; }
step by_bitmap     { SET LOCAL enable_seqscan = off; SET LOCAL enable_indexscan = off;
                     SELECT * FROM quiet WHERE id = 1; }
step by_tid        { SET LOCAL enable_seqscan = off; SELECT * FROM quiet WHERE ctid = '(0,1)'; }
step by_sample     { SELECT * FROM quiet TABLESAMPLE bernoulli (100); }
step no_rows       { SELECT * FROM empty; }
step commit        { COMMIT; }

permutation winner_leaves leave winner_commit sequential commit
permutation winner_leaves leave winner_commit by_index commit
permutation winner_leaves leave winner_commit by_bitmap commit
permutation winner_leaves leave winner_commit by_tid commit
permutation winner_leaves leave winner_commit by_sample commit

# A scan that meets no row does not notice.
permutation winner_leaves leave winner_commit no_rows commit

# Nobody is doomed.
permutation winner_leaves leave winner_undo sequential by_index commit
