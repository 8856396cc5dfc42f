-- System columns describe the version that the reader sees.
CREATE SCHEMA system_columns;
SET search_path = system_columns;

CREATE TABLE t (id int PRIMARY KEY, v int) USING walrec;
BEGIN;
INSERT INTO t VALUES (1, 0), (2, 0)
  RETURNING tableoid::regclass, xmin = pg_current_xact_id()::xid AS mine, xmax;
COMMIT;
SELECT xmin AS first FROM t WHERE id = 1 \gset

-- Locks, rollbacks and VACUUM leave xmin alone.
SELECT id, xmin = :'first' AS same FROM t WHERE id = 1 FOR UPDATE;
SELECT id, xmin = :'first' AS same FROM t WHERE id = 1 FOR KEY SHARE;
BEGIN;
DECLARE c CURSOR FOR SELECT xmin = :'first' AS same FROM t WHERE id = 1;
UPDATE t SET v = 1 WHERE id = 1 RETURNING xmin = pg_current_xact_id()::xid AS mine;
FETCH c;
ROLLBACK;
VACUUM t;
SELECT id, xmin = :'first' AS same FROM t ORDER BY id;

-- As an optimistic lock: the second writer with the same xmin finds no row,
-- even if the first changed no value.
UPDATE t SET v = v WHERE id = 1 AND xmin = :'first' RETURNING id;
UPDATE t SET v = 2 WHERE id = 1 AND xmin = :'first' RETURNING id;
DELETE FROM t WHERE id = 2 RETURNING xmin = :'first' AS same;

-- A subtransaction writes under its own xid.
BEGIN;
SAVEPOINT s;
UPDATE t SET v = 3 RETURNING xmin = pg_current_xact_id()::xid AS top_level;
ROLLBACK;

-- cmin counts the commands of the writing transaction.
BEGIN;
INSERT INTO t VALUES (3, 0);
INSERT INTO t VALUES (4, 0);
UPDATE t SET v = 4 WHERE id = 1;
SELECT id, cmin FROM t ORDER BY id;
COMMIT;

-- Applications tell an upsert's insert from its update by xmax.
INSERT INTO t VALUES (1, 5), (5, 5) ON CONFLICT (id) DO UPDATE SET v = excluded.v
  RETURNING id, xmax = 0 AS inserted;

-- A returned ctid leads back to the row.
CREATE FUNCTION nothing() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
CREATE TRIGGER late AFTER UPDATE ON t FOR EACH ROW EXECUTE FUNCTION nothing();
SET enable_seqscan = off;
UPDATE t SET v = 6 WHERE id = 1 RETURNING ctid AS tid \gset
SELECT * FROM t WHERE ctid = :'tid';
SELECT * FROM t WHERE ctid = currtid2('t', :'tid');
UPDATE t SET id = 10 WHERE ctid = :'tid' RETURNING *;
SELECT * FROM t WHERE ctid = :'tid';
SELECT ctid AS tid FROM t WHERE id = 3 FOR UPDATE \gset
DELETE FROM t WHERE ctid = :'tid' RETURNING *;

-- The work-queue idiom: lock by ctid in a subquery, then write.
UPDATE t SET v = 7 WHERE ctid = (SELECT ctid FROM t ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED)
  RETURNING *;
RESET enable_seqscan;
SET enable_tidscan = off;
DELETE FROM t WHERE ctid IN (SELECT ctid FROM t ORDER BY id LIMIT 1 FOR UPDATE) RETURNING *;
SELECT count(*), count(DISTINCT ctid) AS tids FROM t;

SET client_min_messages = warning;
DROP SCHEMA system_columns CASCADE;
