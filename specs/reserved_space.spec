# Space that an undo may need stays reserved against other transactions, so a
# rollback always finds room on the page.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, v text) USING walrec;
  INSERT INTO t SELECT i, repeat(md5(i::text), 10) FROM generate_series(1, 90) i;
}
teardown { DROP TABLE t; }

session a
setup            { BEGIN; }
step a_shrink    { UPDATE t SET v = '' WHERE id % 3 = 0 AND id <= 90; }
step a_delete    { DELETE FROM t WHERE id % 3 = 0; }
step a_move      { UPDATE t SET id = -id, v = '' WHERE id % 3 = 0; }
step a_savepoint { SAVEPOINT s; }
step a_undo      { ROLLBACK TO s; }
step a_prepare   { PREPARE TRANSACTION 'regress_walrec'; }
step a_cancel    { ROLLBACK PREPARED 'regress_walrec'; }
step a_commit    { COMMIT; }
step a_rollback  { ROLLBACK; }

session b
step b_shrink    { BEGIN; UPDATE t SET v = '' WHERE id % 3 = 1 AND id <= 90; }
step b_commit    { COMMIT; }
step b_rollback  { ROLLBACK; }

session filler
step vacuum      { VACUUM t; }
step grow        { UPDATE t SET v = v || v || v WHERE id % 3 = 2; }
step fill        { INSERT INTO t SELECT i, repeat('f', i % 200) FROM generate_series(100, 699) i; }
step check       { SELECT id % 3 AS owner, count(*), sum(length(v)),
                     count(*) FILTER (WHERE v = repeat(md5(id::text), 10)) AS intact
                   FROM t WHERE id <= 90 GROUP BY 1 ORDER BY 1; }

session reader
step snapshot    { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step old_rows    { SELECT count(*), bool_and(v = repeat(md5(id::text), 10)) AS intact FROM t;
                   COMMIT; }

permutation a_shrink vacuum grow fill a_rollback check
permutation a_delete vacuum grow fill a_rollback check
permutation a_move vacuum grow fill a_rollback check
permutation a_savepoint a_shrink grow fill a_undo a_commit check

# The second expected file is for a server without prepared transactions.
permutation a_shrink a_prepare vacuum grow fill a_cancel check

# One transaction's end frees its own reserve only.
permutation a_shrink b_shrink b_commit vacuum grow fill a_rollback check
permutation a_shrink b_shrink grow a_rollback fill b_rollback check

# An old version needs no room on the page.
permutation snapshot a_shrink a_commit vacuum grow fill old_rows
