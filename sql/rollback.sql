-- ROLLBACK, ROLLBACK TO and failed statements put every row back.
CREATE SCHEMA rollback;
SET search_path = rollback;

CREATE TABLE t (id int PRIMARY KEY, v text) USING walrec;
CREATE TABLE h (id int) USING heap;
INSERT INTO t VALUES (1, 'a'), (2, 'b'), (3, 'c');

-- Nested savepoints; a released one is undone with its parent.
BEGIN;
UPDATE t SET v = v || '0';
SAVEPOINT s1;
UPDATE t SET v = v || '1' WHERE id = 1;
SAVEPOINT s2;
UPDATE t SET id = 20 WHERE id = 2;
DELETE FROM t WHERE id = 3;
INSERT INTO t VALUES (3, 'again');
RELEASE s2;
SAVEPOINT s3;
UPDATE t SET v = NULL;
ROLLBACK TO s3;
SELECT * FROM t ORDER BY id;
ROLLBACK TO s1;
SELECT * FROM t ORDER BY id;
UPDATE t SET v = v || '2' WHERE id = 2;
ROLLBACK TO s1;
UPDATE t SET v = v || '3' WHERE id = 3;
COMMIT;
SELECT * FROM t ORDER BY id;

-- Heap and walrec changes of one transaction go together.
BEGIN;
INSERT INTO h VALUES (1);
DELETE FROM t;
ROLLBACK;
SELECT (SELECT count(*) FROM h) AS heap_rows, (SELECT count(*) FROM t) AS walrec_rows;

-- More subtransactions than the server caches; two in three survive.
DO $$
BEGIN
  UPDATE t SET v = '0' WHERE id = 1;
  FOR i IN 1..300 LOOP
    BEGIN
      UPDATE t SET v = (v::int + 1)::text WHERE id = 1;
      PERFORM 1 / (i % 3);
    EXCEPTION WHEN division_by_zero THEN NULL;
    END;
  END LOOP;
END $$;
SELECT v FROM t WHERE id = 1;

-- Undo runs while the failed statement still has its page pinned.
CREATE TABLE packed (id int PRIMARY KEY, v text) USING walrec;
INSERT INTO packed SELECT i, repeat(md5(i::text), 10) FROM generate_series(1, 200) i;
CREATE VIEW intact AS
  SELECT count(*), count(*) FILTER (WHERE v = repeat(md5(id::text), 10)) AS intact
  FROM packed WHERE id <= 200;
UPDATE packed SET v = (1 / (id - 150))::text;
TABLE intact;
INSERT INTO packed SELECT i, 'x' FROM generate_series(400, 200, -1) i;
SELECT count(*) FROM packed;

-- Space freed by shrinking or deleting stays reserved for the undo.
BEGIN;
UPDATE packed SET v = '';
INSERT INTO packed SELECT i, repeat('n', 300) FROM generate_series(201, 400) i;
ROLLBACK;
TABLE intact;
BEGIN;
SAVEPOINT s;
UPDATE packed SET v = '' WHERE id % 2 = 0;
UPDATE packed SET v = v || v WHERE id % 2 = 1;
DELETE FROM packed WHERE id % 3 = 0;
INSERT INTO packed SELECT i, repeat('n', 100) FROM generate_series(201, 900) i;
ROLLBACK TO s;
TABLE intact;
-- A row that shrank and grew again needs its largest size on the way back.
UPDATE packed SET v = '';
UPDATE packed SET v = repeat('m', 500) WHERE id % 4 = 0;
UPDATE packed SET v = 'tiny';
UPDATE packed SET v = repeat('m', 500) WHERE id % 4 = 1;
ROLLBACK;
TABLE intact;

-- A large rollback may finish in the background; nobody can tell.
CREATE TABLE big (id int PRIMARY KEY, v int) USING walrec;
INSERT INTO big SELECT i, 1 FROM generate_series(1, 60000) i;
BEGIN;
UPDATE big SET v = 2;
INSERT INTO big VALUES (0, 2);
ROLLBACK;
UPDATE big SET v = v + 10 WHERE id IN (1, 60000);
INSERT INTO big VALUES (0, 1);
SELECT v, count(*) FROM big GROUP BY v ORDER BY v;

-- A commit straight after a large ROLLBACK TO must not make that work visible.
BEGIN;
UPDATE big SET v = 5 WHERE id = 2;
SAVEPOINT s;
UPDATE big SET v = 3;
ROLLBACK TO s;
COMMIT;
SELECT v, count(*) FROM big GROUP BY v ORDER BY v;

-- Neither must a disconnect in mid-transaction.
BEGIN;
UPDATE big SET v = 4;
\connect
SET search_path = rollback;
UPDATE big SET v = v + 100 WHERE id = 3;
SELECT v, count(*) FROM big GROUP BY v ORDER BY v;

-- Undo has no catalog: the table may be gone, or its columns different.
BEGIN;
SAVEPOINT s;
CREATE TABLE brief_life (id int) USING walrec;
INSERT INTO brief_life VALUES (1);
UPDATE brief_life SET id = 2;
ROLLBACK TO s;
UPDATE t SET v = 'doomed';
ALTER TABLE t DROP v, ADD w int DEFAULT 5;
UPDATE t SET w = 6;
DROP TABLE t;
ROLLBACK;
SELECT * FROM t ORDER BY id;

-- Dropping a table does not wait for its undo.
BEGIN;
DELETE FROM big;
ROLLBACK;
DROP TABLE big;

-- Index entries of rolled-back inserts are reused at once, before any WAL is flushed.
CREATE TABLE retried (key text PRIMARY KEY) USING walrec;
DO $$
BEGIN
  FOR attempt IN 1..2000 LOOP
    BEGIN
      INSERT INTO retried VALUES (repeat('k', 100));
      RAISE division_by_zero;
    EXCEPTION WHEN division_by_zero THEN
    END;
  END LOOP;
END $$;
SELECT pg_relation_size('retried_pkey') / 8192 AS index_pages;
DROP TABLE retried;

SET client_min_messages = warning;
DROP SCHEMA rollback CASCADE;
