# Rows inserted frozen are visible even to a snapshot from before the insert,
# and stay so under a later update in place.

setup
{
  CREATE TABLE t (id int, v int DEFAULT 0) USING walrec;
  CREATE MATERIALIZED VIEW m USING walrec AS SELECT count(*) FROM t;
}
teardown { DROP MATERIALIZED VIEW m; DROP TABLE t; }

session reader
setup          { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step read      { SELECT * FROM t ORDER BY id; }
step read_view { SELECT * FROM m; }
teardown       { COMMIT; }

session loader
step frozen  { BEGIN; TRUNCATE t; COPY t (id) FROM PROGRAM 'seq 2' (FREEZE); COMMIT; }
step plain   { BEGIN; TRUNCATE t; COPY t (id) FROM PROGRAM 'seq 2'; COMMIT; }
step update  { UPDATE t SET v = 1; }
step refresh { REFRESH MATERIALIZED VIEW m; }

permutation frozen read update read
permutation plain read
permutation plain refresh read_view
