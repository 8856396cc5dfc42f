# Unique and exclusion checks read with a dirty snapshot. It reports a running
# inserter, updater or deleter, never a locker or an aborted transaction.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, r int4range, v int,
                  EXCLUDE USING gist (r WITH &&)) USING walrec;
  INSERT INTO t VALUES (1, '[1,5)', 0);
}
teardown { DROP TABLE t; }

session first
setup            { BEGIN; }
step lock        { SELECT id FROM t FOR UPDATE; }
step in_place    { UPDATE t SET v = v + 1; }
step move        { UPDATE t SET id = 2, r = '[5,9)'; }
step delete      { DELETE FROM t; }
step insert      { INSERT INTO t VALUES (2, '[5,9)', 0); }
step savepoint   { SAVEPOINT s; }
step rollback_to { ROLLBACK TO s; }
step commit      { COMMIT; }
step rollback    { ROLLBACK; }

session second
step same_key    { INSERT INTO t VALUES (1, 'empty', 0); }
step next_key    { INSERT INTO t VALUES (2, 'empty', 0); }
step overlap     { INSERT INTO t VALUES (9, '[2,3)', 0); }
step widen       { UPDATE t SET r = '[0,5)' RETURNING *; }

permutation lock same_key overlap commit
permutation savepoint delete rollback_to same_key overlap commit
permutation savepoint insert rollback_to next_key commit
permutation in_place same_key commit
permutation in_place same_key delete commit
permutation in_place lock overlap rollback
permutation delete same_key commit
permutation delete same_key rollback
permutation move overlap commit
permutation move next_key commit
permutation move next_key rollback
permutation savepoint insert next_key rollback_to commit

# After a recheck the exclusion check still knows its own row.
permutation in_place widen commit
