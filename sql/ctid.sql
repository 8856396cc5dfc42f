-- Every ctid that SQL sees is its row's place: it finds the row under any plan,
-- and compares and sorts like the ctids of a scan.
CREATE SCHEMA ctid;
SET search_path = ctid;
SET default_table_access_method = walrec;

CREATE TABLE owner (id int PRIMARY KEY);
INSERT INTO owner VALUES (1);
CREATE TABLE t (id int PRIMARY KEY, owner int DEFAULT 1 REFERENCES owner, k int, v int DEFAULT 0);
CREATE INDEX ON t (k);
INSERT INTO t (id) SELECT generate_series(1, 9);

-- What a TID scan, a TID range scan and a sequential scan find at a place.
CREATE FUNCTION found_at(relation regclass, place tid) RETURNS text LANGUAGE plpgsql
  SET enable_seqscan = off SET enable_tidscan = on AS $$
DECLARE
  query text := format('SELECT string_agg(id::text, '','') FROM %s WHERE ', relation);
  exact text;
  ranged text;
  scanned text;
BEGIN
  EXECUTE query || 'ctid = $1' INTO exact USING place;
  EXECUTE query || 'ctid BETWEEN $1 AND $1' INTO ranged USING place;
  SET enable_tidscan = off;
  EXECUTE query || 'ctid = $1' INTO scanned USING place;
  SET enable_tidscan = on;
  RETURN concat_ws(' ', exact, ranged, scanned);
END $$;

-- Runs a statement that returns tableoid, ctid and id, and then looks at each place.
CREATE FUNCTION follow(statement text) RETURNS TABLE (id int, found text) LANGUAGE plpgsql AS $$
DECLARE
  r record;
BEGIN
  FOR r IN EXECUTE statement LOOP
    RETURN QUERY SELECT r.id, found_at(r.tableoid, r.ctid);
  END LOOP;
END $$;
\set returning 'RETURNING tableoid, ctid, id'

CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN coalesce(NEW, OLD); END';
CREATE TRIGGER early BEFORE UPDATE OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION pass();
CREATE TRIGGER late AFTER UPDATE OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION pass();

-- In place, moved, and both in a transaction that has written the row before.
SELECT * FROM follow('UPDATE t SET v = 1 WHERE id = 1 ' || :'returning');
SELECT * FROM follow('UPDATE t SET k = 1 WHERE id = 2 ' || :'returning');
BEGIN;
SELECT * FROM follow('INSERT INTO t VALUES (10) ' || :'returning');
SELECT * FROM follow('UPDATE t SET v = 1 WHERE id = 10 ' || :'returning');
SELECT * FROM follow('UPDATE t SET v = 2 WHERE id = 10 ' || :'returning');
SELECT * FROM follow('UPDATE t SET k = 2 WHERE id = 10 ' || :'returning');
SELECT * FROM follow('INSERT INTO t VALUES (1), (10), (11) ON CONFLICT (id) DO UPDATE SET v = 3 '
  || :'returning') ORDER BY id;
SELECT * FROM follow('SELECT tableoid, ctid, id FROM t WHERE id = 1 FOR UPDATE');
COMMIT;

-- ON CONFLICT and MERGE can read the ctid of the row that they have met.
SELECT ctid AS place FROM t WHERE id = 1 \gset
INSERT INTO t VALUES (1) ON CONFLICT (id) DO UPDATE SET v = 4 WHERE t.ctid = :'place' RETURNING id, v;
SELECT ctid AS place FROM t WHERE id = 1 \gset
MERGE INTO t USING (VALUES (1)) s (id) ON t.id = s.id
  WHEN MATCHED THEN UPDATE SET v = CASE WHEN t.ctid = :'place' THEN 5 END;
SELECT v FROM t WHERE id = 1;

-- A deleted row's ctid is the one that it had, and returned ctids sort among the others.
WITH gone AS (DELETE FROM t WHERE id IN (3, 4) RETURNING ctid AS place)
SELECT id FROM t WHERE ctid IN (SELECT place FROM gone) ORDER BY id;
BEGIN;
CREATE TABLE returned (place tid, id int);
WITH u AS (UPDATE t SET v = 6 WHERE id % 2 = 1 RETURNING ctid, id) INSERT INTO returned TABLE u;
INSERT INTO returned SELECT ctid, id FROM t WHERE id % 2 = 0;
SELECT ARRAY(SELECT id FROM returned ORDER BY place) = ARRAY(SELECT id FROM t ORDER BY ctid) AS same;
ROLLBACK;

-- Through a view, a join and a cursor.
CREATE VIEW placed AS SELECT tableoid, ctid, id, v FROM t;
SELECT * FROM follow('UPDATE placed SET v = 7 WHERE id = 5 ' || :'returning');
SELECT * FROM follow('UPDATE t SET v = 8 FROM t other WHERE other.ctid = t.ctid AND other.id = 6
  RETURNING t.tableoid, t.ctid, t.id');
BEGIN;
DECLARE c CURSOR FOR SELECT id FROM t WHERE id = 7 FOR UPDATE;
FETCH c;
SELECT * FROM follow('UPDATE t SET v = 9 WHERE CURRENT OF c ' || :'returning');
SELECT * FROM follow('UPDATE t SET v = 10 WHERE CURRENT OF c ' || :'returning');
COMMIT;

-- Within a partition and across two.
CREATE TABLE parts (id int, part int, v int) PARTITION BY LIST (part);
CREATE TABLE part_0 PARTITION OF parts FOR VALUES IN (0);
CREATE TABLE part_1 PARTITION OF parts FOR VALUES IN (1);
CREATE TRIGGER late AFTER UPDATE OR DELETE ON parts FOR EACH ROW EXECUTE FUNCTION pass();
INSERT INTO parts VALUES (1, 0, 0), (2, 1, 0);
SELECT * FROM follow('UPDATE parts SET part = 1, v = 1 ' || :'returning') ORDER BY id;

-- A trigger's NEW, in its function and in its WHEN clause, and its OLD.
CREATE FUNCTION show_places() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE NOTICE '% % -> %: old place %, new finds %', TG_NAME, OLD.v, NEW.v,
    OLD.ctid = current_setting('test.place')::tid, found_at(TG_RELID, NEW.ctid);
  RETURN NULL;
END $$;
CREATE TRIGGER always AFTER UPDATE ON t FOR EACH ROW EXECUTE FUNCTION show_places();
SELECT set_config('test.place', ctid::text, false) IS NOT NULL AS noted FROM t WHERE id = 8;
UPDATE t SET v = 11 WHERE id = 8;
CREATE TRIGGER conditional AFTER UPDATE ON t FOR EACH ROW
  WHEN (OLD.ctid = current_setting('test.place')::tid AND NEW.ctid < '(0,300)')
  EXECUTE FUNCTION show_places();
SELECT set_config('test.place', ctid::text, false) IS NOT NULL AS noted FROM t WHERE id = 8;
UPDATE t SET v = 12 WHERE id = 8;

-- An offset beyond the page is no other name for a row.
SELECT count(*) FROM generate_series(1, 127) high, generate_series(1, 9) low
 WHERE found_at('t', format('(0,%s)', high * 512 + low)::tid) <> '';
SELECT currtid2('t', '(0,513)');

SET client_min_messages = warning;
DROP SCHEMA ctid CASCADE;
