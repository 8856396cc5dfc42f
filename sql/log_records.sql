-- walrec_log() and walrec_log_outline(): each record in words, with values by column name.
-- Skipped on a server without prepared transactions.
SELECT current_setting('max_prepared_transactions') = '0' AS skip \gset
\if :skip
\quit
\endif
CREATE SCHEMA log_records;
SET search_path = log_records, public;
\pset format unaligned

-- Redo needs the log from here on, so none of it is discarded under the test.
SELECT FROM walrec_checkpoint('commit_consistent');

-- LSNs and xids differ from run to run, so "news" masks them. It shows the log since "mark".
CREATE TABLE marks (lsn pg_lsn) USING heap;
CREATE PROCEDURE mark() LANGUAGE sql AS $$
  DELETE FROM marks; INSERT INTO marks SELECT insert_lsn FROM walrec_stats $$;
CREATE VIEW recent AS SELECT * FROM walrec_log((TABLE marks));
CREATE VIEW news AS
  SELECT type, regexp_replace(regexp_replace(description, '[0-9A-F]+/[0-9A-F]+', 'L'),
                              'transaction \d+', 'transaction X') AS description, before, after
  FROM recent;

-- COMMIT and END are appended a little later, so their place among other records varies.
CREATE VIEW changes AS SELECT * FROM news WHERE type NOT IN ('COMMIT', 'END');

CREATE TABLE t (id int PRIMARY KEY, owner text, balance numeric, open bool)
  USING walrec WITH (autovacuum_enabled = off);
CALL mark();
INSERT INTO t VALUES (1, 'ann', 10.5, true), (2, NULL, 'NaN', false);
UPDATE t SET balance = 20 WHERE id = 1;
UPDATE t SET id = 3 WHERE id = 2;
SELECT id FROM t WHERE id = 1 FOR SHARE;
DELETE FROM t WHERE id = 3;
TABLE changes;

-- A CLR shows the update the other way round.
CALL mark();
BEGIN;
UPDATE t SET owner = 'bob', open = NULL;
SAVEPOINT s;
INSERT INTO t VALUES (4, 'cy', 0, true);
ROLLBACK TO s;
DELETE FROM t;
ROLLBACK;
TABLE news;

-- The links, as record numbers. A subtransaction has an xid of its own on its parent's chain.
WITH r AS (SELECT row_number() OVER (ORDER BY lsn) AS n, * FROM recent)
SELECT n, type, operation, relation, block, slot, xid = top_xid AS top,
       (SELECT n FROM r p WHERE p.lsn = r.prev_lsn) AS prev,
       (SELECT n FROM r p WHERE p.lsn = r.undoes_lsn) AS undoes,
       (SELECT n FROM r p WHERE p.lsn = r.undo_next_lsn) AS undo_next
FROM r ORDER BY n;

-- The outline is the same log without words and values, and each record starts where one ends.
SELECT count(*) > 0 AS some, bool_and(to_jsonb(l) - '{description,before,after}'::text[]
                                      = to_jsonb(o)) AS same
FROM recent l LEFT JOIN walrec_log_outline((TABLE marks)) o USING (lsn);
SELECT bool_and(next = lsn + size) AS contiguous
FROM (SELECT lsn, size, lead(lsn) OVER (ORDER BY lsn) AS next FROM recent) r;

-- COPY, ON CONFLICT and a load.
CALL mark();
COPY t FROM STDIN;
5	di	1	t
6	ed	2	f
\.
INSERT INTO t VALUES (7, 'flo', 3, true) ON CONFLICT DO NOTHING;
CREATE TABLE loaded USING walrec AS SELECT 1 AS n;
TABLE changes;

CALL mark();
BEGIN;
UPDATE t SET balance = 4 WHERE id = 7;
PREPARE TRANSACTION 'log_records';
COMMIT PREPARED 'log_records';
TABLE news;

-- A checkpoint names its mode and who is active.
BEGIN;
UPDATE t SET balance = 5 WHERE id = 7;
SELECT walrec_checkpoint('cache_consistent') AS checkpoint \gset
SELECT type, replace(replace(description, ' ' || pg_current_xact_id()::xid, ' X'),
                     :'checkpoint', 'L') AS description
FROM walrec_log(:'checkpoint') LIMIT 2;
COMMIT;

-- Names and values stay text. Long ones are clipped in the words and whole in the values.
CREATE TABLE "odd ""name" ("a ""b" text, "<c>" int[], long text, d int, e int, f int) USING walrec;
ALTER TABLE "odd ""name" ALTER long SET STORAGE EXTERNAL;
CALL mark();
INSERT INTO "odd ""name" VALUES (E'"\\''; --\n%s', '{1,NULL}', repeat('x', 50), 1, 2, 3);
UPDATE "odd ""name" SET long = repeat('y', 9000);
TABLE changes;

-- Old records are read with the columns that the table has now.
CREATE TABLE altered (a int, b text, c int) USING walrec;
CALL mark();
INSERT INTO altered VALUES (1, 'one', 1);
UPDATE altered SET c = 2;
ALTER TABLE altered DROP b, ADD d int DEFAULT 7;
ALTER TABLE altered RENAME a TO renamed;
UPDATE altered SET d = 8;
TABLE changes;

-- Once the file is gone, so are the names.
DROP TABLE altered;
SELECT relation, relfilenode IS NOT NULL AS has_file, before, after,
       regexp_replace(description, '\d+/\d+', 'D/F') AS description
FROM recent WHERE type = 'UPDATE';

-- Both ends of a range are included; the end may lie inside a record, the start may not.
SELECT lsn AS first, lsn + size AS second FROM recent WHERE type = 'UPDATE' LIMIT 1 \gset
SELECT (SELECT count(*) FROM walrec_log(:'first', :'first')) AS one,
       (SELECT count(*) FROM walrec_log(:'first', :'second'::pg_lsn - 1)) AS one,
       (SELECT count(*) FROM walrec_log_outline(:'first', :'second')) AS two;
SELECT min(lsn) AS oldest, max(lsn) AS newest FROM walrec_log_outline(end_lsn => :'first') \gset
SELECT :'oldest' <= oldest_lsn AS from_oldest, :'newest' = :'first' AS to_end FROM walrec_stats;

CREATE FUNCTION refusal(start_lsn pg_lsn, end_lsn pg_lsn) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
  hint text;
BEGIN
  PERFORM FROM walrec_log(start_lsn, end_lsn);
  RETURN 'accepted';
EXCEPTION WHEN invalid_parameter_value THEN
  GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
  RETURN regexp_replace(SQLERRM || ' / ' || hint, '[0-9A-F]+/[0-9A-F]+', 'L', 'g');
END $$;
SELECT refusal(:'first'::pg_lsn + 1, NULL);
SELECT refusal('0/0', NULL);
SELECT refusal('FFFFFFFF/FFFFFFFF', NULL);
SELECT refusal(NULL, '0/1');
SELECT refusal(:'first', 'FFFFFFFF/FFFFFFFF');
SELECT refusal(:'second', :'first');

-- A small range reads few pages, wherever in a long log it lies. The open transaction keeps it.
CREATE FUNCTION pages_read(query text) RETURNS int LANGUAGE plpgsql AS $$
DECLARE
  plan jsonb;
BEGIN
  EXECUTE query;
  EXECUTE 'EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) ' || query INTO plan;
  RETURN (plan #>> '{0,Plan,Shared Hit Blocks}')::int +
         (plan #>> '{0,Plan,Shared Read Blocks}')::int;
END $$;
CREATE TABLE long (n int, filler text) USING walrec;
BEGIN;
CALL mark();
INSERT INTO long SELECT n, repeat('x', 1000) FROM generate_series(1, 10000) n;
SELECT lsn AS middle FROM walrec_log_outline((TABLE marks)) OFFSET 2000 LIMIT 1 \gset
SELECT pages_read(format('SELECT FROM walrec_log_outline(%L)', (TABLE marks))) > 1000 AS whole_log,
       pages_read(format('SELECT FROM walrec_log(%L, %L)', :'middle', :'middle'::pg_lsn + 3000))
         < 30 AS small_range,
       pages_read(format('SELECT walrec_log(%L) LIMIT 3', :'middle')) < 30 AS first_rows;
COMMIT;

SET client_min_messages = warning;
DROP SCHEMA log_records CASCADE;
