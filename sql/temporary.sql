-- Temporary and unlogged tables have undo and old versions like any other.
CREATE SCHEMA temporary;
SET search_path = temporary;

-- Few local buffers, so that undo has to read pages back in.
SET temp_buffers = '800kB';
CREATE TEMP TABLE scratch (id int PRIMARY KEY, v int, pad text) USING walrec;
CREATE UNLOGGED TABLE unlogged (LIKE scratch INCLUDING INDEXES) USING walrec;
CREATE TABLE logged (LIKE scratch INCLUDING INDEXES) USING walrec;
INSERT INTO scratch SELECT i, 1, repeat('p', 50) FROM generate_series(1, 30000) i;
INSERT INTO unlogged SELECT * FROM scratch WHERE id <= 1000;
INSERT INTO logged SELECT * FROM scratch WHERE id <= 1000;
\set sums 'SELECT (SELECT sum(v) FROM scratch) AS scratch, (SELECT sum(v) FROM unlogged) AS unlogged, (SELECT sum(v) FROM logged) AS logged'

-- Large enough for the worker, which cannot reach the temporary table.
BEGIN;
DECLARE c CURSOR FOR :sums;
UPDATE logged SET v = 2;
UPDATE scratch SET v = 2;
UPDATE unlogged SET v = 2;
SAVEPOINT s;
DELETE FROM scratch WHERE id % 2 = 0;
UPDATE unlogged SET id = -id, v = 3;
ROLLBACK TO s;
FETCH c;
:sums;
ROLLBACK;
UPDATE scratch SET v = v + 1 WHERE id = 1;
VACUUM scratch, unlogged;
:sums;
ALTER TABLE unlogged SET LOGGED;
ALTER TABLE logged SET UNLOGGED;
:sums;

-- ON COMMIT empties or drops the table while its log entries are fresh.
CREATE TEMP TABLE emptied (id int PRIMARY KEY, v int) USING walrec ON COMMIT DELETE ROWS;
BEGIN;
CREATE TEMP TABLE dropped (id int) USING walrec ON COMMIT DROP;
INSERT INTO dropped VALUES (1);
INSERT INTO emptied VALUES (1, 0);
UPDATE emptied SET v = 1;
COMMIT;
BEGIN;
INSERT INTO emptied VALUES (1, 2);
TABLE emptied;
ROLLBACK;
TABLE emptied;
SELECT to_regclass('dropped');

-- A backend that exits in mid-transaction takes its temporary table along.
BEGIN;
UPDATE unlogged SET v = 5;
UPDATE scratch SET v = 5;
UPDATE logged SET v = 5;
\connect
SET search_path = temporary;
UPDATE unlogged SET v = v + 1;
UPDATE logged SET v = v + 1;
SELECT (SELECT sum(v) FROM unlogged) AS unlogged, (SELECT sum(v) FROM logged) AS logged;

SET client_min_messages = warning;
DROP SCHEMA temporary CASCADE;
