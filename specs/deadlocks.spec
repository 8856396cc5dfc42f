# The server's deadlock detector sees waits for walrec rows, and the victim's
# changes are undone before the survivor goes on.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, v int) USING walrec;
  CREATE TABLE h (v int) USING heap;
  INSERT INTO t VALUES (1, 0), (2, 0);
  INSERT INTO h VALUES (0);
}
teardown { DROP TABLE t, h; }

session survivor
setup           { BEGIN; SET LOCAL deadlock_timeout = '100s'; }
step s_first    { UPDATE t SET v = v + 1 WHERE id = 1 RETURNING v; }
step s_second   { UPDATE t SET v = v + 1 WHERE id = 2 RETURNING v; }
step s_heap     { UPDATE h SET v = v + 1 RETURNING v; }
step s_share    { SELECT v FROM t WHERE id = 1 FOR SHARE; }
step s_insert   { INSERT INTO t VALUES (3, 1); }
step s_read     { SELECT * FROM t ORDER BY id; COMMIT; }

session victim
setup           { BEGIN; SET LOCAL deadlock_timeout = '10ms'; }
step v_first    { UPDATE t SET v = v + 100 WHERE id = 1; }
step v_second   { UPDATE t SET v = v + 100 WHERE id = 2; }
step v_heap     { UPDATE h SET v = v + 100; }
step v_share    { SELECT v FROM t WHERE id = 1 FOR SHARE; }
step v_insert   { INSERT INTO t VALUES (3, 100); }
step v_rollback { ROLLBACK; }

permutation s_first v_second s_second(v_first) v_first(*) v_rollback s_read
permutation s_heap v_second s_second(v_heap) v_heap(*) v_rollback s_read
permutation s_share v_share s_first(v_first) v_first(*) v_rollback s_read
permutation s_first v_insert s_insert(v_first) v_first(*) v_rollback s_read
