-- A row type can change without ALTER, and a rollback can take the change back. The log's bytes
-- must not be read by the shape that the type has afterwards, wherever in a value it is nested.
CREATE SCHEMA log_changed_types;
SET search_path = log_changed_types, public;
\pset format unaligned

-- Redo needs the log from here on, so none of it is discarded under the test.
SELECT FROM walrec_checkpoint('commit_consistent');

CREATE VIEW shape AS SELECT 1 AS a;
CREATE DOMAIN named AS shape;
CREATE TYPE wrapper AS (inside shape);
CREATE TYPE span AS RANGE (subtype = shape, multirange_type_name = spans);
CREATE TABLE t (id int, plain shape, many shape[], named named, wrapped wrapper, span span,
                spans spans, numbers int[]) USING walrec;
CREATE PROCEDURE store(id int, value text) LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE format('INSERT INTO t SELECT %s, s, ARRAY[s], s, ROW(s)::wrapper, span(s, NULL),
                  spans(span(s, NULL)), ARRAY[1] FROM (SELECT %L::shape AS s) v', id, value);
END $$;

SELECT insert_lsn AS start FROM walrec_stats \gset
CALL store(1, '(1)');
BEGIN;
CREATE OR REPLACE VIEW shape AS SELECT 1 AS a, 1 AS b;
CALL store(2, '(1,1073741820)');
UPDATE t SET plain = '(1,1073741820)' WHERE id = 1;
ROLLBACK;
CREATE OR REPLACE VIEW shape AS SELECT 1 AS a, ''::text AS b;

-- The same within a transaction, whose own later rows are shown.
BEGIN;
SAVEPOINT s;
CREATE OR REPLACE VIEW shape AS SELECT 1 AS a, ''::text AS b, 1::bigint AS c;
CALL store(3, '(1,b,-4294967280)');
ROLLBACK TO s;
CREATE OR REPLACE VIEW shape AS SELECT 1 AS a, ''::text AS b, '{}'::jsonb AS c;
CALL store(4, '(1,b,[])');
SELECT type, operation, before->'plain' AS before, after FROM walrec_log(:'start')
WHERE relation = 't'::regclass AND type IN ('UPDATE', 'CLR');
COMMIT;
SELECT state, data->'plain' AS plain FROM walrec_row_history('t', '(0,1)');

-- Some servers stamp a value of a row type with the type's version. Rows that walrec forms itself
-- must pass for rows of their table, before and after the types change.
CREATE TYPE pair AS (a int);
CREATE TABLE stamped (id int PRIMARY KEY, p pair, gone int, long text) USING walrec;
ALTER TABLE stamped REPLICA IDENTITY FULL, ALTER long SET STORAGE external;
CREATE INDEX ON stamped (p);
CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
CREATE TRIGGER pass BEFORE INSERT OR UPDATE ON stamped FOR EACH ROW EXECUTE FUNCTION pass();
INSERT INTO stamped SELECT i, ROW(i)::pair, i, repeat('x', 3000 * i) FROM generate_series(1, 2) i;
ALTER TYPE pair ADD ATTRIBUTE b text;
ALTER TABLE stamped DROP gone, ADD extra int DEFAULT 7;
UPDATE stamped SET p.b = 'new' WHERE id = 1;
CREATE TABLE whole USING walrec AS SELECT s FROM stamped s;
VACUUM FULL stamped, whole;
CLUSTER stamped USING stamped_p_idx;
SELECT (s).id, (s).p, length((s).long), (s).extra, s = (SELECT t FROM stamped t WHERE id = (s).id)
FROM whole ORDER BY 1;
SELECT * FROM walrec_verify('stamped');

SET client_min_messages = warning;
DROP SCHEMA log_changed_types CASCADE;
