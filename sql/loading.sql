-- COPY, TRUNCATE, CREATE TABLE AS and materialized views.
CREATE SCHEMA loading;
SET search_path = loading;

CREATE TABLE t (id int PRIMARY KEY, v text) USING walrec;
COPY t FROM stdin;
1	a
2	\N
\.
-- A failed COPY leaves none of its batch.
COPY t FROM stdin;
3	c
1	duplicate
\.
COPY (SELECT * FROM t ORDER BY id) TO stdout;

-- Frozen rows can be updated and restored, and go with their transaction.
BEGIN;
TRUNCATE t;
COPY t FROM stdin (FREEZE);
5	frozen
6	frozen
\.
SAVEPOINT s;
UPDATE t SET v = 'thawed' WHERE id = 5;
DELETE FROM t WHERE id = 6;
ROLLBACK TO s;
SELECT * FROM t ORDER BY id;
ROLLBACK;
SELECT * FROM t ORDER BY id;

-- A table made in this transaction is truncated in its own file. The earlier
-- changes must not be undone into the rows that take their place.
BEGIN;
CREATE TABLE fresh (id int PRIMARY KEY, v text) USING walrec;
INSERT INTO fresh SELECT i, 'first' FROM generate_series(1, 1000) i;
UPDATE fresh SET v = 'second';
TRUNCATE fresh;
INSERT INTO fresh VALUES (1, 'third');
SAVEPOINT s;
TRUNCATE fresh;
INSERT INTO fresh SELECT i, 'fourth' FROM generate_series(1, 1000) i;
TRUNCATE fresh;
INSERT INTO fresh VALUES (1, 'fifth');
ROLLBACK TO s;
COMMIT;
TABLE fresh;
BEGIN;
TRUNCATE fresh;
INSERT INTO fresh SELECT i, 'sixth' FROM generate_series(1, 1000) i;
TRUNCATE fresh;
INSERT INTO fresh VALUES (2, 'seventh');
ROLLBACK;
TABLE fresh;

-- Tables filled from a query.
CREATE TABLE copied USING walrec AS SELECT i AS id, i % 3 AS grp FROM generate_series(1, 900) i;
SET default_table_access_method = walrec;
SELECT * INTO selected FROM copied WHERE grp = 0;
RESET default_table_access_method;
SELECT amname, (SELECT count(*) FROM selected)
  FROM pg_class c JOIN pg_am a ON a.oid = relam WHERE c.oid = 'selected'::regclass;

CREATE MATERIALIZED VIEW totals USING walrec AS SELECT grp, sum(id) FROM copied GROUP BY grp;
CREATE UNIQUE INDEX ON totals (grp);
UPDATE copied SET grp = 3 WHERE grp = 2;
DELETE FROM copied WHERE id = 1;
BEGIN;
REFRESH MATERIALIZED VIEW totals;
SELECT * FROM totals ORDER BY grp;
ROLLBACK;
BEGIN;
REFRESH MATERIALIZED VIEW CONCURRENTLY totals;
ROLLBACK;
SELECT * FROM totals ORDER BY grp;
REFRESH MATERIALIZED VIEW CONCURRENTLY totals;
SELECT * FROM totals ORDER BY grp;
ALTER MATERIALIZED VIEW totals SET ACCESS METHOD heap;
ALTER MATERIALIZED VIEW totals SET ACCESS METHOD walrec;
SELECT count(*) FROM totals;
REFRESH MATERIALIZED VIEW totals WITH NO DATA;
TABLE totals;

SET client_min_messages = warning;
DROP SCHEMA loading CASCADE;
