-- Index builds index the right version of each row.
CREATE SCHEMA index_builds;
SET search_path = index_builds;

CREATE EXTENSION amcheck;
CREATE TABLE t (id int, v int) USING walrec;
INSERT INTO t SELECT i, i FROM generate_series(1, 20000) i;
SET enable_seqscan = off;
SET jit = off;

-- Rolled-back bytes are never indexed, even if their undo is still pending:
-- they would break uniqueness and divide by zero.
BEGIN;
UPDATE t SET v = 0;
INSERT INTO t VALUES (0, 0);
ROLLBACK;
CREATE UNIQUE INDEX t_v ON t (v);
CREATE INDEX t_inverse ON t ((100000 / v));
SELECT * FROM t WHERE v IN (0, 77);
SELECT bt_index_parent_check('t_v', true);
DROP INDEX t_v, t_inverse;

-- A build sees the latest versions of its own transaction.
BEGIN;
UPDATE t SET v = -v WHERE id <= 10;
SAVEPOINT s;
UPDATE t SET v = 0 WHERE id <= 20;
ROLLBACK TO s;
DELETE FROM t WHERE id = 11;
INSERT INTO t VALUES (11, 11);
CREATE UNIQUE INDEX t_v ON t (v);
SELECT * FROM t WHERE v IN (-5, 0, 5, 11, 15) ORDER BY id;
-- The column is indexed from here on.
UPDATE t SET v = 5 WHERE id = 5;
SELECT * FROM t WHERE v IN (-5, 5);
COMMIT;
SELECT bt_index_parent_check('t_v', true);

-- Changes made while an index was dropped are undone along with the drop.
BEGIN;
DROP INDEX t_v;
UPDATE t SET v = 0 WHERE id <= 100;
ROLLBACK;
SELECT * FROM t WHERE v IN (0, 77);

-- Concurrent and parallel builds.
UPDATE t SET id = id + 1;
CREATE UNIQUE INDEX CONCURRENTLY t_id ON t (id);
REINDEX INDEX CONCURRENTLY t_v;
ALTER TABLE t SET (parallel_workers = 2);
SET max_parallel_maintenance_workers = 2;
SET maintenance_work_mem = '128MB';
CREATE INDEX t_both ON t (v, id);
CREATE INDEX CONCURRENTLY t_both_reversed ON t (id, v);
REINDEX INDEX t_id;
SELECT indexrelid::regclass::text AS index, indisvalid, bt_index_parent_check(indexrelid, true)
  FROM pg_index WHERE indrelid = 't'::regclass ORDER BY 1;

-- Older versions keep their snapshots from a new index only if they have
-- another key in it, or one that cannot be computed.
BEGIN;
CREATE TABLE recent (id int, points int, doc jsonb, digits text) USING walrec;
INSERT INTO recent SELECT i, 0, '{"name": "a", "seen": 1}', 'x' FROM generate_series(1, 500) i;
UPDATE recent SET points = 1, doc = '{"name": "a", "seen": 2}', digits = '7';
DELETE FROM recent WHERE id = 7;
CREATE INDEX same_column ON recent (id);
CREATE INDEX same_expression ON recent ((doc ->> 'name'));
CREATE INDEX same_hash ON recent USING hash ((doc ->> 'name'));
CREATE INDEX same_predicate ON recent (id) WHERE points < 5;
CREATE INDEX same_left_out ON recent (points) WHERE id < 0;
CREATE INDEX other_column ON recent (points);
CREATE INDEX other_included ON recent (id) INCLUDE (points);
CREATE INDEX other_expression ON recent ((doc ->> 'seen'));
CREATE INDEX other_predicate ON recent (id) WHERE points > 0;
CREATE INDEX other_failing ON recent ((digits::int));
SELECT indexrelid::regclass::text AS index, indcheckxmin
  FROM pg_index WHERE indrelid = 'recent'::regclass ORDER BY 1;
EXPLAIN (COSTS OFF) SELECT ctid FROM recent ORDER BY id LIMIT 1;
COMMIT;

-- A real duplicate fails the build.
CREATE TABLE twice (id int, v int) USING walrec;
INSERT INTO twice VALUES (1, 1), (2, 2);
UPDATE twice SET v = 1;
CREATE UNIQUE INDEX ON twice (v);
CREATE UNIQUE INDEX CONCURRENTLY ON twice (v);

SET client_min_messages = warning;
DROP SCHEMA index_builds CASCADE;
