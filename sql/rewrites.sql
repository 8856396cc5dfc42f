-- Commands that replace or copy the file of a table, committed and rolled
-- back.
CREATE SCHEMA rewrites;
SET search_path = rewrites;

CREATE TABLE t (id int PRIMARY KEY, v int, s text) USING walrec WITH (fillfactor = 70);
INSERT INTO t SELECT i, i, md5(i::text) FROM generate_series(1000, 1, -1) i;
\set state 'SELECT count(*), sum(v), (SELECT v FROM t WHERE id = 500) AS by_index FROM t'
\set method 'SELECT amname FROM pg_class c JOIN pg_am a ON a.oid = relam WHERE c.oid = ''t''::regclass'
SET allow_in_place_tablespaces = on;
CREATE TABLESPACE regress_walrec_rewrites LOCATION '';
:state;

-- Changes on both sides of each command are undone: those before it in the
-- old file, those after it with the new one.
BEGIN;
UPDATE t SET v = v + 1;
ALTER TABLE t ALTER v TYPE bigint;
UPDATE t SET v = v + 1;
ALTER TABLE t ADD r float DEFAULT random();
UPDATE t SET v = v + 1;
CLUSTER t USING t_pkey;
UPDATE t SET v = v + 1;
ALTER TABLE t SET TABLESPACE regress_walrec_rewrites;
UPDATE t SET v = v + 1;
ALTER TABLE t SET UNLOGGED;
UPDATE t SET v = v + 1;
ALTER TABLE t SET ACCESS METHOD heap;
UPDATE t SET v = v + 1;
:state;
ROLLBACK;
:state;

-- The same under a savepoint, with the earlier change committed. The index
-- moves too, or the server leaves it pointing into the abandoned copy.
BEGIN;
UPDATE t SET v = v + 1;
SAVEPOINT s;
UPDATE t SET v = 0;
ALTER TABLE t SET TABLESPACE regress_walrec_rewrites;
ALTER INDEX t_pkey SET TABLESPACE regress_walrec_rewrites;
UPDATE t SET v = -1;
ROLLBACK TO s;
UPDATE t SET v = 0;
TRUNCATE t;
INSERT INTO t VALUES (500, 0);
ROLLBACK TO s;
COMMIT;
:state;

-- A copied file holds this transaction's changes but no rolled-back ones.
BEGIN;
UPDATE t SET v = 0;
ROLLBACK;
BEGIN;
UPDATE t SET v = v + 1;
SAVEPOINT s;
DELETE FROM t;
ROLLBACK TO s;
ALTER TABLE t SET TABLESPACE regress_walrec_rewrites;
SAVEPOINT s;
UPDATE t SET v = 0;
ROLLBACK TO s;
COMMIT;
:state;
ALTER TABLE t SET TABLESPACE pg_default;
DROP TABLESPACE regress_walrec_rewrites;

-- To heap and back.
ALTER TABLE t SET ACCESS METHOD heap;
:method;
UPDATE t SET v = v + 1;
ALTER TABLE t SET ACCESS METHOD walrec;
:method;
:state;

-- CLUSTER orders the rows, by index scan or by sort; VACUUM FULL keeps them.
DELETE FROM t WHERE id % 7 = 0;
SET enable_sort = off;
CLUSTER t USING t_pkey;
SELECT array_agg(id ORDER BY ctid) = array_agg(id ORDER BY id) AS ordered FROM t;
RESET enable_sort;
CREATE INDEX t_down ON t (id DESC);
SET enable_indexscan = off;
CLUSTER t USING t_down;
RESET enable_indexscan;
SELECT array_agg(id ORDER BY ctid) = array_agg(id ORDER BY id DESC) AS ordered FROM t;
UPDATE t SET v = v + 1;
VACUUM FULL t;
:state;

-- A new row whose move was rolled back is kept, also in index order.
BEGIN;
SET LOCAL enable_sort = off;
CREATE TABLE fresh (id int PRIMARY KEY) USING walrec;
INSERT INTO fresh SELECT generate_series(10, 5000, 10);
SAVEPOINT s;
UPDATE fresh SET id = id + 305 WHERE id = 20;
ROLLBACK TO s;
CLUSTER fresh USING fresh_pkey;
SELECT count(*), sum(id) FROM fresh;
ROLLBACK;

-- Rewrites leave the xid limits usable, on the TOAST table too.
SELECT relkind, age(relfrozenxid) BETWEEN 0 AND 100000 AS xid_valid,
       mxid_age(relminmxid) BETWEEN 0 AND 100000 AS multixact_valid
  FROM pg_class WHERE oid IN ('t'::regclass,
    (SELECT reltoastrelid FROM pg_class WHERE oid = 't'::regclass)) ORDER BY 1;

-- A lower fillfactor spreads the same rows over more pages.
SELECT pg_relation_size('t') AS before \gset
ALTER TABLE t SET (fillfactor = 20);
VACUUM FULL t;
SELECT pg_relation_size('t') > 2 * :before AS spread;

SET client_min_messages = warning;
DROP SCHEMA rewrites CASCADE;
