-- walrec_row_history(), walrec_page() and walrec_verify().
CREATE SCHEMA inspect_pages;
SET search_path = inspect_pages, public;
\pset format unaligned

-- Redo needs the log from here on, so none of it is discarded under the test.
SELECT FROM walrec_checkpoint('commit_consistent');

CREATE TABLE t (id int PRIMARY KEY, v text) USING walrec WITH (autovacuum_enabled = off);
INSERT INTO t VALUES (1, 'first'), (2, 'other');
UPDATE t SET v = 'second' WHERE id = 1;
SELECT id FROM t WHERE id = 1 FOR UPDATE;
BEGIN;
UPDATE t SET v = 'rolled back' WHERE id = 1;
ROLLBACK;
UPDATE t SET v = NULL WHERE id = 1;

-- Newest first; a lock and an undone update are no versions. Each names its record and writer.
BEGIN;
UPDATE t SET v = 'open' WHERE id = 1;
SELECT state, operation, data, xid = pg_current_xact_id()::xid AS ours
FROM walrec_row_history('t', '(0,1)');
SELECT count(*), bool_and(l.xid = h.xid AND l.after = h.data) AS as_in_the_log
FROM walrec_row_history('t', '(0,1)') h, walrec_log(h.lsn, h.lsn) l;
DELETE FROM t WHERE id = 1;
SELECT state, operation, data FROM walrec_row_history('t', '(0,1)') LIMIT 2;
ROLLBACK;

-- A row that moves leaves its history behind.
UPDATE t SET id = 3 WHERE id = 2 RETURNING ctid AS moved_to \gset
SELECT state, operation, data FROM walrec_row_history('t', '(0,2)');
SELECT state, operation, data FROM walrec_row_history('t', :'moved_to');

CREATE VIEW slots AS
  SELECT slot, state, size, capacity, s.lsn = page_lsn AS last_changed
  FROM walrec_page('t', 0),
       jsonb_to_recordset(slot_details) s(slot int, state text, size int, capacity int, lsn pg_lsn);
SELECT slots, all_visible, format_version, wal_lsn <= pg_current_wal_insert_lsn() AS in_wal,
       page_lsn = (SELECT max(lsn) FROM walrec_log_outline() WHERE relation = 't'::regclass)
         AS at_last_record
FROM walrec_page('t', 0);
TABLE slots;

-- A row of 16 + 4 + 104 bytes takes a slot of 4 as well, and 11 bytes of slack.
CREATE TABLE space (id int, v text) USING walrec;
INSERT INTO space VALUES (1, repeat('x', 103));
SELECT free_space AS before FROM walrec_page('space', 0) \gset
INSERT INTO space VALUES (2, repeat('x', 103));
SELECT :before - free_space AS taken FROM walrec_page('space', 0);

BEGIN;
CREATE TABLE frozen (n int) USING walrec;
COPY frozen FROM STDIN (FREEZE);
1
\.
COMMIT;
SELECT slots, all_visible FROM walrec_page('frozen', 0);
SELECT lsn, state, operation, data FROM walrec_row_history('frozen', '(0,1)');

-- An undone insert leaves a slot without a row, and no history.
BEGIN;
INSERT INTO t VALUES (4, 'gone');
ROLLBACK;
SELECT state FROM slots WHERE slot = 4;
SELECT * FROM walrec_row_history('t', '(0,4)');

CREATE TABLE empty (n int) USING walrec;
CREATE TEMPORARY TABLE scratch USING walrec AS SELECT 1 AS n;
CREATE MATERIALIZED VIEW copy USING walrec AS TABLE t;
UPDATE scratch SET n = 2;
SELECT operation, data FROM walrec_row_history('scratch', '(0,1)');
SELECT * FROM unnest('{t, space, frozen, empty, scratch, copy}'::regclass[]) r, walrec_verify(r);

-- Bad arguments.
CREATE TABLE plain (n int) USING heap;
CREATE TABLE parted (n int) PARTITION BY LIST (n);
SELECT * FROM walrec_page('plain', 0);
SELECT * FROM walrec_row_history('plain', '(0,1)');
SELECT * FROM walrec_verify('plain');
SELECT * FROM walrec_verify('parted');
SELECT * FROM walrec_verify('t_pkey');
SELECT * FROM walrec_page('slots', 0);
SELECT * FROM walrec_verify(0);
SELECT * FROM walrec_page('t', 1);
SELECT * FROM walrec_page('t', -1);
SELECT * FROM walrec_page('t', 4294967296);
SELECT * FROM walrec_page('empty', 0);
SELECT * FROM walrec_row_history('t', '(1,1)');
SELECT * FROM walrec_row_history('t', '(4294967295,1)');
SELECT * FROM walrec_row_history('t', '(0,0)');
SELECT * FROM walrec_row_history('t', '(0,5)');
SELECT * FROM walrec_page(NULL, 0);

SET client_min_messages = warning;
DROP SCHEMA inspect_pages CASCADE;
