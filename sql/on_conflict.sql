-- INSERT ... ON CONFLICT against rows with several versions.
CREATE SCHEMA on_conflict;
SET search_path = on_conflict;

CREATE TABLE t (id int PRIMARY KEY, k text UNIQUE, n int) USING walrec;
INSERT INTO t VALUES (1, 'a', 0), (2, 'b', 0);
PREPARE upsert (int, text) AS INSERT INTO t VALUES ($1, $2, 1)
  ON CONFLICT (id) DO UPDATE SET n = t.n + 1, k = excluded.k RETURNING *;

-- Each upsert builds on the one before, in place or moved.
BEGIN;
EXECUTE upsert(1, 'a');
EXECUTE upsert(1, 'a');
EXECUTE upsert(1, 'moved');
EXECUTE upsert(3, 'c');
SAVEPOINT s;
EXECUTE upsert(3, 'c');
ROLLBACK TO s;
EXECUTE upsert(3, 'c');
DELETE FROM t WHERE id = 2;
EXECUTE upsert(2, 'b');
COMMIT;
EXECUTE upsert(1, 'b');

-- One command may not affect a row twice, however the first write was made.
INSERT INTO t VALUES (1, 'x', 0), (1, 'y', 0) ON CONFLICT (id) DO UPDATE SET n = t.n + 1;
INSERT INTO t VALUES (1, 'x', 0), (1, 'y', 0) ON CONFLICT (id) DO UPDATE SET k = excluded.k;
INSERT INTO t VALUES (9, 'x', 0), (9, 'y', 0) ON CONFLICT (id) DO UPDATE SET n = t.n + 1;
WITH u AS (UPDATE t SET n = 50 WHERE id = 1 RETURNING id)
INSERT INTO t SELECT id, 'x', 0 FROM u ON CONFLICT (id) DO UPDATE SET n = 60;

-- Locking a row twice is not affecting it.
INSERT INTO t VALUES (1, 'x', 0), (1, 'y', 0) ON CONFLICT (id) DO UPDATE SET n = 0 WHERE false;
INSERT INTO t VALUES (4, 'd', 0), (4, 'e', 0), (5, 'd', 0), (1, 'z', 0)
  ON CONFLICT DO NOTHING RETURNING *;

-- A transaction's own versions never cause a serialization failure.
BEGIN ISOLATION LEVEL REPEATABLE READ;
EXECUTE upsert(4, 'd');
EXECUTE upsert(4, 'd');
INSERT INTO t VALUES (6, 'f', 0), (6, 'g', 0) ON CONFLICT DO NOTHING;
WITH u AS (UPDATE t SET n = 70 WHERE id = 1 RETURNING id)
INSERT INTO t SELECT id, 'x', 0 FROM u ON CONFLICT DO NOTHING;
COMMIT;

-- Subqueries see the statement's snapshot; the target sees the latest version.
INSERT INTO t VALUES (1, 'x', 0), (2, 'y', 0)
  ON CONFLICT (id) DO UPDATE SET n = (SELECT sum(n) FROM t o WHERE o.id <= t.id);
SELECT * FROM t ORDER BY id;

SET client_min_messages = warning;
DROP SCHEMA on_conflict CASCADE;
