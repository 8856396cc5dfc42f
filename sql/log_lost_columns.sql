-- A rolled-back row can have a column that the table has lost, or has again with another type.
-- Its bytes must not be read as that type.
CREATE SCHEMA log_lost_columns;
SET search_path = log_lost_columns, public;
\pset format unaligned

-- Redo needs the log from here on, so none of it is discarded under the test.
SELECT FROM walrec_checkpoint('commit_consistent');

CREATE TABLE t (id int) USING walrec;
INSERT INTO t VALUES (1);
SELECT insert_lsn AS start FROM walrec_stats \gset
BEGIN;
ALTER TABLE t ADD extra int;
INSERT INTO t VALUES (2, 1073741820), (3, 4098), (4, 4609);
UPDATE t SET extra = 1073741822 WHERE id = 1;
ROLLBACK;

PREPARE changes AS SELECT type, operation, before, after FROM walrec_log(:'start')
  WHERE type IN ('UPDATE', 'CLR');
EXECUTE changes;
ALTER TABLE t ADD other text;
EXECUTE changes;

-- The same within one transaction, whose later rows are shown.
SELECT insert_lsn AS start FROM walrec_stats \gset
BEGIN;
SAVEPOINT s;
ALTER TABLE t ADD extra int;
INSERT INTO t VALUES (5, NULL, 1073741820);
ROLLBACK TO s;
RELEASE s;
ALTER TABLE t ADD extra numeric;
INSERT INTO t VALUES (6, NULL, 1.5);
COMMIT;
SELECT type, operation, before, after FROM walrec_log(:'start') WHERE type IN ('UPDATE', 'CLR');

SET client_min_messages = warning;
DROP SCHEMA log_lost_columns CASCADE;

-- The same goes for an attribute of a composite type, whose bytes would fit the new one.
CREATE TYPE pair AS (a int);
CREATE TABLE lost_attribute (p pair) USING walrec;
BEGIN;
ALTER TYPE pair ADD ATTRIBUTE b int;
INSERT INTO lost_attribute VALUES ('(1,1073741820)');
ROLLBACK;
ALTER TYPE pair ADD ATTRIBUTE b text;
INSERT INTO lost_attribute VALUES ('(2,two)');
SELECT type, after FROM walrec_log()
WHERE relation = 'lost_attribute'::regclass AND operation IS NOT NULL;
DROP TABLE lost_attribute;
DROP TYPE pair;
