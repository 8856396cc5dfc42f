# A row that left its partition cannot be followed; one that stayed can.

setup
{
  CREATE TABLE p (id int, part int, v int) PARTITION BY LIST (part);
  CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1) USING walrec;
  CREATE TABLE p2 PARTITION OF p FOR VALUES IN (2) USING walrec;
  INSERT INTO p VALUES (1, 1, 0);
}
teardown { DROP TABLE p; }

session first
setup         { BEGIN; }
step in_place { UPDATE p SET v = v + 1; }
step leave    { UPDATE p SET part = 2; }
step commit   { COMMIT; }
step rollback { ROLLBACK; }

session second
step update   { UPDATE p SET v = v + 100 RETURNING *; }
step cross    { UPDATE p SET part = 2, v = v + 100 RETURNING *; }
step delete   { DELETE FROM p RETURNING *; }
step lock     { SELECT * FROM p FOR KEY SHARE; }

permutation leave update commit
permutation leave update rollback
permutation in_place leave delete commit
permutation in_place leave lock commit
permutation in_place cross commit
