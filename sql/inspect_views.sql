-- walrec_transactions, walrec_dirty_pages and walrec_stats follow what a transaction does.
-- Skipped on a server without prepared transactions.
SELECT current_setting('max_prepared_transactions') = '0' AS skip \gset
\if :skip
\quit
\endif
CREATE SCHEMA inspect_views;
SET search_path = inspect_views, public;
\pset format unaligned

CREATE TABLE t (id int PRIMARY KEY, v int) USING walrec WITH (autovacuum_enabled = off);
INSERT INTO t VALUES (1, 0), (2, 0);
CHECKPOINT;
SELECT walrec_checkpoint('commit_consistent') AS checkpoint \gset
SELECT checkpoint_lsn >= :'checkpoint' AS checkpoint_noted, redo_lsn >= :'checkpoint' AS redo_noted,
       log_bytes = insert_lsn - oldest_lsn AS bytes_add_up,
       horizon_lsn BETWEEN oldest_lsn AND insert_lsn AS horizon_in_log
FROM walrec_stats;
SELECT updates_in_place AS in_place, updates_moved AS moved FROM walrec_stats \gset

CREATE FUNCTION record_at(pg_lsn) RETURNS text LANGUAGE sql STRICT AS $$
  SELECT concat_ws(' ', type, after) FROM walrec_log($1, $1) $$;
CREATE VIEW transactions AS
  SELECT state, pid = pg_backend_pid() AS ours, record_at(first_lsn) AS first,
         record_at(last_lsn) AS last, record_at(undo_next_lsn) AS undo_next
  FROM walrec_transactions;

-- A reader is in neither table.
BEGIN;
SELECT count(*) FROM t;
TABLE transactions;
SELECT count(*) FROM walrec_dirty_pages;

UPDATE t SET v = 1 WHERE id = 1;
UPDATE t SET v = 2 WHERE id = 2;
TABLE transactions;
SELECT xid = pg_current_xact_id()::xid AS our_xid FROM walrec_transactions;
SAVEPOINT s;
UPDATE t SET v = 3 WHERE id = 2;
ROLLBACK TO s;
TABLE transactions;
SELECT relation, relfilenode = pg_relation_filenode('t') AS its_file, block,
       record_at(rec_lsn) AS rec_lsn, record_at(page_lsn) AS page_lsn
FROM walrec_dirty_pages;

PREPARE TRANSACTION 'inspect_views';
SELECT state, ours, first FROM transactions;
COMMIT PREPARED 'inspect_views';
TABLE transactions;

UPDATE t SET id = 3 WHERE id = 1;
SELECT updates_in_place - :in_place AS in_place, updates_moved - :moved AS moved FROM walrec_stats;

SET client_min_messages = warning;
DROP SCHEMA inspect_views CASCADE;
