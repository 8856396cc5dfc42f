-- Every kind of scan, over rows that were updated, moved, deleted and rolled
-- back.
CREATE SCHEMA scans;
SET search_path = scans;

CREATE TABLE t (id int PRIMARY KEY, grp int, v int, pad text) USING walrec
  WITH (autovacuum_enabled = off);
CREATE INDEX ON t (grp);
INSERT INTO t SELECT i, i % 10, 0, repeat('x', 40) FROM generate_series(1, 5000) i;
UPDATE t SET v = id WHERE id % 2 = 0;
UPDATE t SET grp = 10 WHERE id % 7 = 0;
UPDATE t SET pad = repeat('y', 300) WHERE id % 11 = 0;
DELETE FROM t WHERE id % 13 = 0;
BEGIN;
UPDATE t SET v = -1;
UPDATE t SET grp = 3 WHERE grp = 4;
INSERT INTO t SELECT i, 3, -1 FROM generate_series(5001, 5500) i;
ROLLBACK;
ANALYZE t;
\set totals 'SELECT count(*), sum(id) AS ids, sum(v) AS vs FROM t'

-- Sequential, index and bitmap scans agree.
SET enable_indexscan = off;
SET enable_bitmapscan = off;
:totals WHERE grp IN (3, 10);
SET enable_seqscan = off;
SET enable_indexscan = on;
EXPLAIN (COSTS OFF) :totals WHERE grp IN (3, 10);
:totals WHERE grp IN (3, 10);
SELECT id, grp, v FROM t ORDER BY id DESC LIMIT 4;
SET enable_indexscan = off;
SET enable_bitmapscan = on;
EXPLAIN (COSTS OFF) :totals WHERE grp IN (3, 10);
:totals WHERE grp IN (3, 10);
:totals WHERE grp = 3 OR id < 100;

-- Index-only scans, before and after VACUUM marks pages all-visible.
SET enable_bitmapscan = off;
SET enable_indexscan = on;
EXPLAIN (COSTS OFF) SELECT count(*) FROM t WHERE grp = 3;
SELECT count(*) FROM t WHERE grp = 3;
VACUUM t;
SELECT count(*) FROM t WHERE grp = 3;
-- An update in place may leave the mark; inserts, deletes and moves may not.
UPDATE t SET v = v + 1 WHERE id < 1000;
SELECT count(*) FROM t WHERE grp = 3;
DELETE FROM t WHERE id = 3;
UPDATE t SET grp = 4 WHERE id = 2003;
BEGIN;
INSERT INTO t VALUES (6000, 3, 0);
ROLLBACK;
SELECT count(*) FROM t WHERE grp = 3;

-- TID scans find the row that a ctid was read from.
SET enable_indexscan = off;
SELECT ctid AS tid FROM t WHERE id = 22 \gset
EXPLAIN (COSTS OFF) SELECT id FROM t WHERE ctid = '(0,1)';
SELECT id, v FROM t WHERE ctid = :'tid';
SELECT count(*) FROM t WHERE ctid = ANY (ARRAY(SELECT ctid FROM t WHERE id <= 100));
SELECT id FROM t WHERE ctid IN ('(0,0)', '(0,290)', '(0,2000)', '(999999,1)');
DELETE FROM t WHERE ctid = :'tid' RETURNING id;
SELECT id FROM t WHERE ctid = :'tid';

-- TID range scans split the table with no gap and no overlap.
EXPLAIN (COSTS OFF) SELECT id FROM t WHERE ctid < '(3,7)';
SELECT (SELECT count(*) FROM t WHERE ctid < '(3,7)')
     + (SELECT count(*) FROM t WHERE ctid >= '(3,7)' AND ctid <= '(9,20)')
     + (SELECT count(*) FROM t WHERE ctid > '(9,20)') AS by_ranges,
       (SELECT count(*) FROM t) AS whole;
SELECT count(*) FROM t WHERE ctid > '(999999,0)';
RESET enable_seqscan;
RESET enable_indexscan;
RESET enable_bitmapscan;

-- Samples hold visible versions only, and repeat for a seed.
:totals;
:totals TABLESAMPLE SYSTEM (100);
:totals TABLESAMPLE BERNOULLI (100);
:totals TABLESAMPLE BERNOULLI (0);
SELECT count(*) BETWEEN 1800 AND 2800 AS about_half, min(v) >= 0 AS none_rolled_back
  FROM t TABLESAMPLE BERNOULLI (50) REPEATABLE (1);
SELECT (SELECT sum(id) FROM t TABLESAMPLE SYSTEM (50) REPEATABLE (1))
     = (SELECT sum(id) FROM t TABLESAMPLE SYSTEM (50) REPEATABLE (1)) AS repeats;

-- Parallel workers see the leader's writes, less those of a failed savepoint.
ALTER TABLE t SET (parallel_workers = 2);
BEGIN;
UPDATE t SET v = 1;
SAVEPOINT s;
UPDATE t SET v = 1000;
ROLLBACK TO s;
UPDATE t SET v = v + 1 WHERE grp = 3;
SET LOCAL parallel_setup_cost = 0;
SET LOCAL parallel_tuple_cost = 0;
SET LOCAL min_parallel_index_scan_size = 0;
SET LOCAL parallel_leader_participation = off;
EXPLAIN (COSTS OFF) :totals;
:totals;
SET LOCAL enable_seqscan = off;
SET LOCAL enable_indexscan = off;
:totals WHERE grp < 9;
SET LOCAL enable_indexscan = on;
SET LOCAL enable_bitmapscan = off;
:totals WHERE grp < 9;
ROLLBACK;

-- However narrow the rows, a page holds no more than a TID bitmap can name.
CREATE TABLE narrow (b bool) USING walrec;
INSERT INTO narrow SELECT i % 2 = 0 FROM generate_series(1, 3000) i;
CREATE INDEX ON narrow (b);
SELECT max((ctid::text::point)[1]) <= (current_setting('block_size')::int - 24) / 28
  AS fits_bitmap FROM narrow;
CREATE TABLE no_columns () USING walrec;
INSERT INTO no_columns SELECT FROM generate_series(1, 3000);
SELECT count(*) FROM no_columns;
SET enable_seqscan = off;
SET enable_indexscan = off;
SELECT count(*) FROM narrow WHERE b;

-- BRIN gives lossy bitmaps, which name pages and leave rows to the table.
DROP INDEX t_grp_idx;
CREATE INDEX ON t USING brin (grp);
EXPLAIN (COSTS OFF) :totals WHERE grp = 3;
:totals WHERE grp = 3;

SET client_min_messages = warning;
DROP SCHEMA scans CASCADE;
