-- Which updates of indexed columns stay in place, and which entries they add.
CREATE SCHEMA indexed_updates;
SET search_path = indexed_updates, public;
CREATE EXTENSION amcheck;
CREATE EXTENSION pageinspect;
SET walrec.indexed_in_place = on;
SET default_table_access_method = walrec;

-- Runs an update of t, which has one row, and says what became of the row.
CREATE FUNCTION fate(assignment text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    place tid := (SELECT ctid FROM t);
    counts record;
BEGIN
    SELECT * INTO counts FROM walrec_indexed_updates;
    EXECUTE 'UPDATE t SET ' || assignment;
    RETURN (SELECT CASE WHEN place <> (SELECT ctid FROM t) THEN 'moves'
                        WHEN new_keys > counts.new_keys THEN 'stays with a new key'
                        WHEN same_keys > counts.same_keys THEN 'stays with the same keys'
                        ELSE 'stays' END FROM walrec_indexed_updates);
END $$;

-- For an index with a single leaf.
CREATE FUNCTION entries(index text) RETURNS bigint LANGUAGE sql AS $$
    SELECT sum(coalesce(cardinality(tids), 1)) FROM bt_page_items(index, 1) $$;

CREATE VIEW faults AS
    SELECT fault FROM walrec_verify('indexed_updates.t'::text::regclass)
    UNION ALL
    SELECT 'amcheck' FROM pg_index JOIN pg_class c ON c.oid = indexrelid
    WHERE indrelid = 'indexed_updates.t'::text::regclass AND indisvalid
      AND CASE WHEN c.relam = 403 AND indrelid = 'indexed_updates.t'::text::regclass AND indisvalid
               THEN bt_index_parent_check(indexrelid, true, true) IS NULL END;

CREATE TABLE t (id int PRIMARY KEY, a int, b int, included int, summed int, hashed int, code int,
                doc jsonb, span int, plain int);
INSERT INTO t VALUES (1, 1, 1, 1, 1, 1, 1, '{"name": "x", "seen": 1}', 1, 1);
CREATE INDEX t_a ON t (a);
CREATE INDEX t_b ON t (b DESC, a) INCLUDE (included);
CREATE INDEX t_small ON t (id) WHERE a < 10;
CREATE INDEX t_summed ON t USING brin (summed);
CREATE INDEX t_hashed ON t USING hash (hashed);
CREATE UNIQUE INDEX t_code ON t ((code / 10));
CREATE INDEX t_name ON t USING gin ((doc -> 'name'));
ALTER TABLE t ADD EXCLUDE USING btree ((span / 10) WITH =);

-- Only the indexes whose key changes get an entry, and a key that comes back uses its old one.
SELECT fate('b = 2'), entries('t_pkey') AS pkey, entries('t_a') AS a, entries('t_b') AS b;
SELECT fate('b = 1'), entries('t_b');
SELECT fate('b = 2'), entries('t_b');
SELECT fate('a = NULL'), entries('t_a'), entries('t_small');
SELECT fate('a = 2'), entries('t_a'), entries('t_small');
SELECT fate('a = NULL'), entries('t_a'), entries('t_small');
SELECT slot_details -> 0 -> 'marked' AS marked, all_visible FROM walrec_page('t', 0);

-- The mark and the entry outlive a rollback.
BEGIN;
SELECT fate('a = 77'), entries('t_a');
ROLLBACK;
SELECT fate('a = 77'), entries('t_a');
TABLE faults;

SELECT assignment, fate(assignment) FROM unnest(ARRAY[
    'plain = 2', 'a = a', 'summed = 2', 'code = 2', 'span = 2',
    $$doc = '{"name": "x", "seen": 2}'$$,
    'included = 2', 'hashed = 2', 'code = 20', 'span = 20', $$doc = '{"name": "y"}'$$,
    'id = 2', 'a = 3, hashed = 3']) assignment;
TABLE faults;

-- The setting makes all of these move, and the marked row stays readable.
SELECT fate('a = 4');
SET walrec.indexed_in_place = off;
SET enable_seqscan = off;
SELECT a FROM t WHERE a > 0;
RESET enable_seqscan;
SELECT assignment, fate(assignment)
  FROM unnest(ARRAY['plain = 3', 'a = 5', 'summed = 3', 'code = 21']) assignment;
SET walrec.indexed_in_place = on;

-- An index that is not valid makes a change of its columns move the row.
UPDATE t SET plain = 0;
CREATE INDEX CONCURRENTLY t_failed ON t ((1 / plain));
SELECT fate('a = 6'), fate('plain = 1');
DROP INDEX t_failed;

-- So does a new file for the table, since a rollback would keep the entry and lose the mark.
SET allow_in_place_tablespaces = on;
CREATE TABLESPACE regress_indexed_updates LOCATION '';
BEGIN;
ALTER TABLE t SET TABLESPACE regress_indexed_updates;
SELECT fate('a = 7');
COMMIT;
SELECT fate('a = 8');
TABLE faults;
DROP TABLE t;
DROP TABLESPACE regress_indexed_updates;

-- Keys that are equal but not identical cannot share an entry, nor have one each.
CREATE TABLE t (amount numeric, real float8, padded bpchar, period interval, key int, extra int);
INSERT INTO t VALUES (1.0, 0, 'a', '1 day', 1, 1);
CREATE INDEX ON t (amount);
CREATE INDEX ON t (real);
CREATE INDEX ON t (padded);
CREATE INDEX ON t (period);
CREATE INDEX ON t (key) INCLUDE (extra);
SELECT assignment, fate(assignment) FROM unnest(ARRAY[
    'amount = 1.00', 'amount = 2', 'amount = 1.00', 'amount = 2', 'amount = 1.0',
    $$real = '-0'$$, 'real = 1', 'real = 0',
    $$padded = 'a '$$, $$padded = 'b'$$, $$padded = 'a'$$,
    $$period = '24 hours'$$, $$period = '1 hour'$$, $$period = '1 day'$$,
    'key = 2, extra = 2', 'key = 1, extra = 1', 'key = 2, extra = 3']) assignment;
TABLE faults;
DROP TABLE t;

-- Toasted keys, names, short integers from expressions, a default that no row holds, whole rows.
CREATE TABLE t (long text, label name, number bigint);
ALTER TABLE t ALTER long SET STORAGE EXTERNAL;
INSERT INTO t VALUES (repeat('a', 2500), 'first', 4000000000);
ALTER TABLE t ADD later int DEFAULT 5;
CREATE INDEX t_long ON t (long);
CREATE INDEX t_label ON t (label);
CREATE INDEX t_number ON t ((number::oid));
CREATE INDEX t_later ON t (later);
SELECT assignment, fate(assignment) FROM unnest(ARRAY[
    $$long = repeat('a', 2500)$$, $$long = repeat('b', 2500)$$, $$long = repeat('a', 2500)$$,
    $$label = 'second'$$, $$label = 'first'$$, 'number = 1', 'number = 4000000000',
    'later = 6', 'later = 5']) assignment;
SELECT entries('t_long'), entries('t_label'), entries('t_number'), entries('t_later');
CREATE INDEX t_whole ON t ((t IS NULL));
SELECT fate('later = later');
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SELECT left(long, 3) FROM t ORDER BY long;
SELECT label FROM t ORDER BY label;
SELECT number FROM t ORDER BY number::oid;
RESET enable_seqscan;
RESET enable_bitmapscan;
TABLE faults;

-- A key that the index refuses fails the update, and leaves the row as it was.
\set VERBOSITY sqlstate
UPDATE t SET long = (SELECT string_agg(md5(i::text), '') FROM generate_series(1, 200) i);
\set VERBOSITY default
SELECT left(long, 3) FROM t;
TABLE faults;
DROP TABLE t;

-- ON CONFLICT, MERGE and partitions take the same path.
CREATE TABLE parts (id int PRIMARY KEY, v int) PARTITION BY HASH (id);
CREATE TABLE t PARTITION OF parts FOR VALUES WITH (MODULUS 1, REMAINDER 0) USING walrec;
CREATE INDEX ON parts (v);
INSERT INTO parts VALUES (1, 1);
INSERT INTO parts VALUES (1, 2) ON CONFLICT (id) DO UPDATE SET v = excluded.v;
MERGE INTO parts USING (VALUES (1)) s (id) ON parts.id = s.id WHEN MATCHED THEN UPDATE SET v = 3;
UPDATE parts SET v = 4;
SELECT ctid, v, entries('t_pkey'), entries('t_v_idx') FROM parts;
TABLE faults;

-- Readers would have to run an index's functions. Unless those are built in and follow no setting,
-- a change of the key moves the row, and readers run nothing.
DROP TABLE parts;
CREATE FUNCTION tens(v int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
    IF current_user = 'regress_index_reader' THEN
        RAISE 'run by a reader';
    END IF;
    RETURN v / 10;
END $$;
REVOKE ALL ON FUNCTION tens FROM PUBLIC;
CREATE DOMAIN positive AS int CHECK (VALUE > 0);
CREATE TYPE state AS ENUM ('new', 'done');
CREATE TABLE t (v int, w int, other int, checked int, real float8, doc jsonb, state state);
INSERT INTO t VALUES (1, 1, 1, 1, 1, '{"n": 1}', 'new');
CREATE INDEX ON t (w, tens(v));
CREATE INDEX ON t (other);
CREATE INDEX ON t ((checked::positive));
CREATE INDEX ON t ((real::text));
CREATE INDEX ON t (((doc ->> 'n')::int));
CREATE INDEX ON t (other) WHERE state = 'new';
SELECT assignment, fate(assignment) FROM unnest(ARRAY[
    'v = 2', 'v = 20', 'w = 2', 'checked = 2', 'real = 2',
    $$doc = '{"n": 2}'$$, $$state = 'done'$$, 'other = 2']) assignment;
CREATE ROLE regress_index_reader;
GRANT USAGE ON SCHEMA indexed_updates TO regress_index_reader;
GRANT SELECT ON t TO regress_index_reader;
SET ROLE regress_index_reader;
SET enable_seqscan = off;
SELECT v FROM t ORDER BY w;
SELECT * FROM walrec_verify('t');
RESET ROLE;

SET client_min_messages = warning;
DROP SCHEMA indexed_updates CASCADE;
DROP ROLE regress_index_reader;
