-- Values stored out of line follow the version of the row that points to them.
CREATE SCHEMA toast;
SET search_path = toast;

CREATE FUNCTION noise(seed text, chunks int DEFAULT 400) RETURNS text IMMUTABLE LANGUAGE sql
  AS $$ SELECT string_agg(md5(seed || i), '' ORDER BY i) FROM generate_series(1, chunks) i $$;
CREATE TABLE t (id int PRIMARY KEY, seed text, n int DEFAULT 0, big text) USING walrec;
CREATE VIEW checked AS SELECT id, seed, n, big = noise(seed) AS whole FROM t ORDER BY id;
CREATE FUNCTION stored_values() RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE n bigint;
BEGIN
  EXECUTE format('SELECT count(DISTINCT chunk_id) FROM %s',
    (SELECT reltoastrelid::regclass FROM pg_class WHERE oid = 't'::regclass)) INTO n;
  RETURN n;
END $$;
INSERT INTO t (id, seed, big) VALUES (1, 'a', noise('a')), (2, 'b', noise('b'));

-- Changing other columns, in place or by a move, keeps the value.
UPDATE t SET n = 1;
UPDATE t SET id = 3 WHERE id = 2;
TABLE checked;
SELECT stored_values();

-- An old version still reaches its value, and a rollback brings it back.
BEGIN;
DECLARE c CURSOR FOR TABLE checked;
UPDATE t SET seed = 'c', big = noise('c') WHERE id = 1;
DELETE FROM t WHERE id = 3 RETURNING big = noise('b') AS whole;
FETCH ALL FROM c;
TABLE checked;
ROLLBACK;
VACUUM t;
TABLE checked;

-- Replaced and deleted values are freed.
UPDATE t SET seed = 'd', big = noise('d') WHERE id = 1;
SELECT stored_values();
UPDATE t SET big = 'short' WHERE id = 1;
SELECT stored_values();
DELETE FROM t WHERE id = 3;
SELECT stored_values();

-- An update that does not happen stores nothing.
UPDATE t SET seed = 'e', big = noise('e') FROM generate_series(1, 3) WHERE id = 1;
INSERT INTO t (id, seed, big) VALUES (1, 'f', noise('f')) ON CONFLICT DO NOTHING;
SELECT stored_values();

-- A copied value is a value of its own, and rewrites carry values along.
INSERT INTO t SELECT 2, seed, n, big FROM t;
DELETE FROM t WHERE id = 1;
VACUUM FULL t;
CLUSTER t USING t_pkey;
ALTER TABLE t ADD r float DEFAULT random();
TABLE checked;
SELECT stored_values();

-- Slices and compression.
ALTER TABLE t ALTER big SET STORAGE external;
UPDATE t SET big = repeat('0123456789', 10000);
SELECT substr(big, 54321, 12), pg_column_compression(big) FROM t;
ALTER TABLE t ALTER big SET STORAGE extended, ALTER big SET COMPRESSION pglz;
UPDATE t SET big = repeat('9876543210', 10000);
SELECT substr(big, 54321, 12), pg_column_compression(big) FROM t;

-- An index on an out-of-line column notices a change of the value.
CREATE INDEX ON t (md5(big));
UPDATE t SET big = noise('g');
UPDATE t SET big = noise('h');
SET enable_seqscan = off;
SELECT id FROM t WHERE md5(big) = md5(noise('g'));
SELECT id FROM t WHERE md5(big) = md5(noise('h'));

SET client_min_messages = warning;
DROP SCHEMA toast CASCADE;
