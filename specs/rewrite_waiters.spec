# EXECUTE and COPY take their snapshot before their table lock, so a rewrite can come between the
# two. The statement must then follow the row to its newest version, as on heap.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, k int, v int) USING walrec;
  CREATE INDEX ON t (k);
  INSERT INTO t VALUES (1, 0, 0), (2, 0, 0);
  CREATE FUNCTION sqlstate_of(command text) RETURNS text LANGUAGE plpgsql AS $$
  BEGIN
    EXECUTE command;
    RETURN '00000';
  EXCEPTION WHEN OTHERS THEN RETURN SQLSTATE;
  END $$;
}
teardown { DROP TABLE t; DROP FUNCTION sqlstate_of; }

session writer
setup          { BEGIN; }
step in_place  { UPDATE t SET v = v + 1 WHERE id = 1; }
step move      { UPDATE t SET k = k + 1 WHERE id = 1; }
step both      { UPDATE t SET v = v + 1 WHERE id = 1; UPDATE t SET k = k + 1 WHERE id = 1;
                 SAVEPOINT s; UPDATE t SET v = v + 1 WHERE id = 1; RELEASE s;
                 UPDATE t SET v = v + 1 WHERE id = 1; }
step rekey     { UPDATE t SET id = 3 WHERE id = 1; }
step delete    { DELETE FROM t WHERE id = 1; }
step commit    { COMMIT; }
step rollback  { ROLLBACK; }

session rewriter
step full      { VACUUM FULL t; }
step sorted    { SET enable_indexscan = off; CLUSTER t USING t_k_idx; RESET enable_indexscan; }
step cluster   { CLUSTER t USING t_pkey; }

session waiter
setup          { PREPARE lock_row (int) AS SELECT * FROM t WHERE id = $1 FOR UPDATE; }
step lock      { EXECUTE lock_row(1); }
step lock_2    { EXECUTE lock_row(2); }
step add       { COPY (UPDATE t SET v = v + 10 WHERE id = 1 RETURNING *) TO '/dev/null'; }
step sqlstate  { SELECT sqlstate_of('EXECUTE lock_row(1)'); }
step read      { SELECT * FROM t ORDER BY id; }
teardown       { DEALLOCATE ALL; }

session old
step snapshot  { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step key_share { SELECT * FROM t WHERE id = 1 FOR KEY SHARE; }
step end       { COMMIT; }

session deleter
step remove    { DELETE FROM t WHERE id = 1; }

permutation in_place full lock(full) commit lock
permutation both full lock(full) commit
permutation both sorted lock(sorted) commit
permutation move cluster lock(cluster) commit lock
permutation in_place full add(full) commit add read
permutation in_place full sqlstate(full) commit

# A deleted row is rightly skipped, and one that did not change is locked.
permutation delete full lock(full) commit
permutation in_place full lock_2(full) commit
permutation in_place full lock(full) rollback

# A foreign key's lock gets past updates that kept the key, and holds the row's newest version.
permutation snapshot both commit sorted key_share remove end

# It does not get past a changed key. Heap refuses too, unless a rewrite has made it forget.
permutation snapshot rekey commit full key_share end
