# A reference holds its parent's key and nothing else, so the parent can still
# be updated. One child is a walrec table and one a heap table.

setup
{
  CREATE TABLE parent (id int PRIMARY KEY, k int, v int) USING walrec;
  CREATE INDEX ON parent (k);
  CREATE TABLE child (parent int REFERENCES parent ON DELETE CASCADE, v int) USING walrec;
  CREATE TABLE heap_child (parent int REFERENCES parent) USING heap;
  INSERT INTO parent VALUES (1, 0, 0), (2, 0, 0);
  INSERT INTO child VALUES (2, 0);
}
teardown { DROP TABLE child, heap_child, parent; }

session parents
step p_begin    { BEGIN; }
step p_snapshot { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step in_place   { UPDATE parent SET v = v + 1 WHERE id = 1; }
step move       { UPDATE parent SET k = k + 1 WHERE id = 1; }
step rekey      { UPDATE parent SET id = 9 WHERE id = 1; }
step delete     { DELETE FROM parent WHERE id = 1; }
step delete_2   { DELETE FROM parent WHERE id = 2; }
step p_commit   { COMMIT; }
step p_rollback { ROLLBACK; }

session children
step c_begin    { BEGIN; }
step c_snapshot { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step refer      { INSERT INTO child VALUES (1, 0); }
step refer_heap { INSERT INTO heap_child VALUES (1); }
step repoint    { UPDATE child SET parent = 1; }
step touch      { UPDATE child SET v = v + 1; }
step c_commit   { COMMIT; }
step read       { SELECT * FROM child ORDER BY parent; }

permutation c_begin refer_heap in_place move in_place delete c_commit
permutation p_begin in_place move c_begin refer p_commit rekey c_commit
permutation p_begin in_place c_begin refer p_rollback delete c_commit read
permutation p_begin in_place delete refer p_commit
permutation p_begin rekey refer_heap p_rollback

# The cascade rechecks the child.
permutation c_begin repoint delete_2 c_commit read
permutation c_begin touch delete_2 c_commit read

# Under an old snapshot the checks also look at the latest versions.
permutation c_snapshot in_place move refer c_commit read
permutation c_snapshot in_place delete refer c_commit
permutation p_snapshot refer delete p_commit
permutation p_snapshot repoint delete p_commit
permutation p_snapshot touch delete_2 p_commit
