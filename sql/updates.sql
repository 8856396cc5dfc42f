-- Updates in place and moved, and statements that meet their own changes.
CREATE SCHEMA updates;
SET search_path = updates;

CREATE TABLE t (id int PRIMARY KEY, n int, s text, b bigint) USING walrec;
INSERT INTO t SELECT i, i, 'abc', i FROM generate_series(1, 3) i;

-- The null bitmap comes and goes, and later columns change alignment.
UPDATE t SET n = NULL WHERE id = 1 RETURNING *;
UPDATE t SET s = repeat('z', 130) WHERE id = 1 RETURNING id, n, length(s), b;
UPDATE t SET n = 1, s = '' WHERE id = 1 RETURNING *;
UPDATE t SET n = n WHERE id = 1 RETURNING *;

-- A statement reads the versions from before it began.
UPDATE t SET n = (SELECT sum(n) FROM t i WHERE i.id <> t.id);
SELECT * FROM t ORDER BY id;
UPDATE t SET b = o.b FROM t o WHERE o.id = t.id % 3 + 1;
SELECT * FROM t ORDER BY id;
WITH u AS (UPDATE t SET n = n + 100 RETURNING *)
SELECT id, u.n AS new, t.n AS old FROM u JOIN t USING (id) ORDER BY id;

-- A join that hits one row many times changes it once.
UPDATE t SET n = n + 1 FROM generate_series(1, 5) WHERE id = 1 RETURNING id, n;
UPDATE t SET id = id + 10 FROM generate_series(1, 5) WHERE id = 2 RETURNING id, n;
DELETE FROM t USING generate_series(1, 5) WHERE id = 12 RETURNING id, n;
WITH u AS (UPDATE t SET n = 0 WHERE id = 1 RETURNING id)
UPDATE t SET n = -1 FROM u WHERE t.id = u.id RETURNING t.*;
WITH u AS (UPDATE t SET n = 7 WHERE id = 1 RETURNING id)
DELETE FROM t USING u WHERE t.id = u.id RETURNING t.*;
WITH u AS (UPDATE t SET n = 8 WHERE id = 1 RETURNING id)
SELECT t.* FROM t, u WHERE t.id = u.id FOR UPDATE OF t;
SELECT * FROM t ORDER BY id;

-- A volatile function sees the statement's earlier changes; a stable one does not.
CREATE FUNCTION n_now(int) RETURNS int VOLATILE LANGUAGE plpgsql
  AS 'BEGIN RETURN (SELECT n FROM t WHERE id = $1); END';
CREATE FUNCTION n_then(int) RETURNS int STABLE LANGUAGE plpgsql
  AS 'BEGIN RETURN (SELECT n FROM t WHERE id = $1); END';
UPDATE t SET n = 9 WHERE id = 1 RETURNING n, n_now(id), n_then(id);

-- A row that a nested command changed cannot be changed by the outer one.
CREATE FUNCTION bump(int) RETURNS int LANGUAGE sql
  AS 'UPDATE t SET n = n + 1 WHERE id = $1 RETURNING n';
UPDATE t SET b = bump(id) WHERE id = 1;
DELETE FROM t WHERE id = 1 AND bump(id) > 0;
SELECT * FROM t ORDER BY id;

-- Rows that move ahead of the scan are not met again.
CREATE TABLE many (id int PRIMARY KEY, hits int, s text) USING walrec;
INSERT INTO many SELECT i, 0, '' FROM generate_series(1, 2000) i;
UPDATE many SET hits = hits + 1, s = repeat('g', 200);
SET enable_seqscan = off;
SET enable_bitmapscan = off;
UPDATE many SET hits = hits + 1, id = id + 10000 WHERE id > 0;
RESET enable_seqscan;
RESET enable_bitmapscan;
INSERT INTO many SELECT id + 10000, hits, s FROM many;
SELECT hits, count(*), min(id), max(id) FROM many GROUP BY hits;

-- A long chain of versions in one transaction, read from both ends.
BEGIN;
DECLARE c CURSOR FOR SELECT n FROM t WHERE id = 1;
DO $$ BEGIN FOR i IN 1..2000 LOOP PERFORM bump(1); END LOOP; END $$;
FETCH c;
SELECT n FROM t WHERE id = 1;
ROLLBACK;
SELECT n FROM t WHERE id = 1;

-- Before and after images of a row near the page size span log pages.
CREATE TABLE wide (id int, s text) USING walrec;
ALTER TABLE wide ALTER s SET STORAGE plain;
INSERT INTO wide VALUES (1, repeat('a', 7900));
BEGIN;
DECLARE c CURSOR FOR SELECT s = repeat('a', 7900) AS old FROM wide;
UPDATE wide SET s = repeat('b', 7900);
FETCH c;
ROLLBACK;
SELECT s = repeat('a', 7900) AS restored FROM wide;
\set VERBOSITY sqlstate
UPDATE wide SET s = repeat('c', 9000);
\set VERBOSITY default

-- The most columns a table can have.
SELECT format('CREATE TABLE columns (%s) USING walrec', string_agg('c' || i || ' int2', ','))
  AS create_columns FROM generate_series(1, 1600) i \gset
:create_columns;
INSERT INTO columns (c1, c1600) VALUES (1, 2);
UPDATE columns SET c800 = 3, c1 = NULL RETURNING c1, c800, c1600;

SET client_min_messages = warning;
DROP SCHEMA updates CASCADE;
