-- Generated, added and dropped columns: versions of one row differ in shape.
CREATE SCHEMA columns;
SET search_path = columns;

CREATE TABLE g (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, a int, b int,
  twice_a int GENERATED ALWAYS AS (a * 2) STORED,
  twice_b int GENERATED ALWAYS AS (b * 2) STORED) USING walrec;
CREATE INDEX ON g (twice_b);
INSERT INTO g (a, b) VALUES (1, 1), (2, 2);
UPDATE g SET a = 10 WHERE id = 1 RETURNING *;
-- The index follows a generated column that the statement does not name.
UPDATE g SET b = 10 WHERE id = 2 RETURNING *;
SET enable_seqscan = off;
SELECT * FROM g WHERE twice_b IN (4, 20);
RESET enable_seqscan;

-- Old rows get an added column's default without being rewritten.
CREATE TABLE t (id int PRIMARY KEY, v text) USING walrec;
INSERT INTO t VALUES (1, 'a'), (2, 'b'), (3, 'c');
ALTER TABLE t ADD n int DEFAULT 7, ADD s text DEFAULT 'missing', ADD nothing int;
ALTER TABLE t ALTER n SET DEFAULT 8;
INSERT INTO t (id) VALUES (4);
BEGIN;
DECLARE c CURSOR FOR SELECT * FROM t ORDER BY id;
UPDATE t SET n = NULL WHERE id = 1;
UPDATE t SET s = s || '!' WHERE id = 2;
FETCH ALL FROM c;
SELECT * FROM t ORDER BY id;
ROLLBACK;
SELECT * FROM t ORDER BY id;

-- An index, and a trigger's OLD, see the default too.
CREATE INDEX ON t (n);
CREATE FUNCTION show_row() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE NOTICE '% %: % -> %', TG_WHEN, TG_OP, OLD, NEW;
  RETURN NEW;
END $$;
CREATE TRIGGER early BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION show_row();
CREATE TRIGGER late AFTER UPDATE ON t FOR EACH ROW EXECUTE FUNCTION show_row();
UPDATE t SET v = 'a1' WHERE id = 1;
UPDATE t SET n = NULL WHERE id = 2;
SET enable_seqscan = off;
SELECT id FROM t WHERE n = 7 ORDER BY id;
SELECT id FROM t WHERE n IS NULL;
RESET enable_seqscan;

-- Rewrites fill in defaults and leave out dropped columns.
ALTER TABLE t DROP v;
UPDATE t SET nothing = 0 WHERE id = 4;
VACUUM FULL t;
SELECT t FROM t ORDER BY id;

SET client_min_messages = warning;
DROP SCHEMA columns CASCADE;
