-- VACUUM, ANALYZE and the statistics views.
CREATE SCHEMA upkeep;
SET search_path = upkeep;

CREATE TABLE t (id int PRIMARY KEY, v int) USING walrec WITH (autovacuum_enabled = off);
INSERT INTO t SELECT i, 0 FROM generate_series(1, 1000) i;
UPDATE t SET v = id % 4;
UPDATE t SET id = -id WHERE id <= 50;
DELETE FROM t WHERE id > 900;
BEGIN;
UPDATE t SET v = 99;
INSERT INTO t SELECT i, 99 FROM generate_series(2001, 2200) i;
ROLLBACK;

-- The counters count attempts; the live rows count what committed.
SELECT pg_stat_force_next_flush();
SELECT n_tup_ins, n_tup_upd, n_tup_del, n_live_tup, n_mod_since_analyze
  FROM pg_stat_user_tables WHERE relid = 't'::regclass;
BEGIN;
SET LOCAL enable_indexscan = off;
SET LOCAL enable_bitmapscan = off;
SELECT count(*) FROM t;
SET LOCAL enable_indexscan = on;
SET LOCAL enable_seqscan = off;
SELECT v FROM t WHERE id = 101;
SELECT seq_scan, seq_tup_read, idx_scan, idx_tup_fetch
  FROM pg_stat_xact_user_tables WHERE relid = 't'::regclass;
COMMIT;

-- ANALYZE samples committed versions, and its own transaction's.
ANALYZE t;
SELECT reltuples FROM pg_class WHERE oid = 't'::regclass;
SELECT n_distinct FROM pg_stats WHERE schemaname = 'upkeep' AND attname = 'v';
BEGIN;
UPDATE t SET v = id % 2 WHERE id > 0;
DELETE FROM t WHERE id < 0;
ANALYZE t;
SELECT reltuples FROM pg_class WHERE oid = 't'::regclass;
SELECT n_distinct FROM pg_stats WHERE schemaname = 'upkeep' AND attname = 'v';
ROLLBACK;

-- VACUUM counts the rows and keeps the xid limits valid, whatever its options.
VACUUM (FREEZE, DISABLE_PAGE_SKIPPING) t;
SELECT reltuples, relpages = pg_relation_size(oid) / current_setting('block_size')::int AS pages,
       age(relfrozenxid) BETWEEN 0 AND 100000 AS xid_valid,
       mxid_age(relminmxid) BETWEEN 0 AND 100000 AS multixact_valid
  FROM pg_class WHERE oid = 't'::regclass;
VACUUM (TRUNCATE off, PROCESS_TOAST off, SKIP_LOCKED) t;
VACUUM (ANALYZE, INDEX_CLEANUP on, PARALLEL 2) t;
SELECT pg_stat_force_next_flush();
SELECT vacuum_count, analyze_count FROM pg_stat_user_tables WHERE relid = 't'::regclass;
SELECT count(*), sum(v) FROM t;

SET client_min_messages = warning;
DROP SCHEMA upkeep CASCADE;
