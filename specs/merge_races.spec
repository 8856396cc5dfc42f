# MERGE judges its conditions again on the latest version, and does so once:
# the TID it gets back must name that version or it would go round for ever.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, k int, v int) USING walrec;
  CREATE INDEX ON t (k);
  CREATE TABLE s (id int, add int) USING walrec;
  INSERT INTO t VALUES (1, 0, 0);
  INSERT INTO s VALUES (1, 100);
}
teardown { DROP TABLE t, s; }

session first
setup         { BEGIN; }
step in_place { UPDATE t SET v = v + 1; }
step move     { UPDATE t SET k = k + 1; }
step rekey    { UPDATE t SET id = 2; }
step delete   { DELETE FROM t; }
step source   { UPDATE s SET add = 5000; }
step lock     { SELECT id FROM t FOR UPDATE; }
step commit   { COMMIT; }
step rollback { ROLLBACK; }

session second
step merge    { MERGE INTO t USING s ON t.id = s.id
                WHEN MATCHED AND v = 0 THEN UPDATE SET v = v + add
                WHEN MATCHED AND v = 1 THEN UPDATE SET v = v + 2 * add
                WHEN MATCHED AND v = 2 THEN DELETE
                WHEN NOT MATCHED THEN INSERT VALUES (s.id, 0, -add); }
step read     { SELECT * FROM t ORDER BY id; }

permutation in_place merge commit read
permutation in_place merge rollback read
permutation in_place move in_place merge commit read
permutation in_place in_place in_place merge commit read
permutation move merge commit read
permutation in_place source merge commit read
permutation rekey merge commit read
permutation in_place delete merge commit read
permutation lock merge commit read
