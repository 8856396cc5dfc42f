-- A TID that names a version carries a tag in its offset. No tag may reach an
-- index or a predicate lock.
CREATE SCHEMA tid_tags;
SET search_path = tid_tags;

CREATE EXTENSION amcheck;
CREATE TABLE t (id int PRIMARY KEY, k int, v int) USING walrec;
CREATE INDEX t_k ON t (k);
INSERT INTO t SELECT i, 0, 0 FROM generate_series(1, 6) i;
CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
CREATE TRIGGER early BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION pass();
CREATE TRIGGER late AFTER UPDATE ON t FOR EACH ROW EXECUTE FUNCTION pass();
SET enable_seqscan = off;
SET enable_bitmapscan = off;

-- Locks, upserts and triggers all hand tagged TIDs to the write that follows.
BEGIN ISOLATION LEVEL SERIALIZABLE;
SELECT * FROM t WHERE id = 1 FOR UPDATE;
INSERT INTO t VALUES (2, 0, 0) ON CONFLICT (id) DO UPDATE SET v = 1 WHERE false;
SELECT count(*) > 0 AS row_locks,
       max(tuple) <= (current_setting('block_size')::int - 24) / 28 AS untagged
  FROM pg_locks WHERE mode = 'SIReadLock' AND locktype = 'tuple' AND relation = 't'::regclass;
UPDATE t SET v = 1 WHERE id <= 3;
UPDATE t SET v = 2 WHERE id = 1;
UPDATE t SET k = 1 WHERE id IN (2, 4);
INSERT INTO t VALUES (3, 0, 0), (5, 0, 0) ON CONFLICT (id) DO UPDATE SET k = 1;
MERGE INTO t USING (VALUES (6)) s (id) ON t.id = s.id WHEN MATCHED THEN UPDATE SET k = 1;
COMMIT;

-- A bitmap refuses an offset beyond the page, and amcheck one that is missing.
SET enable_bitmapscan = on;
SET enable_indexscan = off;
SELECT * FROM t WHERE k >= 0 ORDER BY id;
SELECT * FROM t WHERE id > 0 ORDER BY id;
SELECT bt_index_parent_check('t_pkey', true), bt_index_parent_check('t_k', true);

SET client_min_messages = warning;
DROP SCHEMA tid_tags CASCADE;
