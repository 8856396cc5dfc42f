-- Triggers get the right OLD and NEW although both versions share a TID.
CREATE SCHEMA triggers;
SET search_path = triggers;

CREATE TABLE t (id int PRIMARY KEY, v text) USING walrec;
INSERT INTO t VALUES (1, 'a'), (2, 'b'), (3, 'c');
CREATE FUNCTION show_row() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE NOTICE '% % %: % -> %', TG_WHEN, TG_OP, TG_LEVEL, OLD, NEW;
  RETURN coalesce(NEW, OLD);
END $$;
CREATE TRIGGER before_row BEFORE INSERT OR UPDATE OR DELETE ON t
  FOR EACH ROW EXECUTE FUNCTION show_row();
CREATE TRIGGER after_row AFTER INSERT OR UPDATE OR DELETE ON t
  FOR EACH ROW EXECUTE FUNCTION show_row();
CREATE TRIGGER after_statement AFTER UPDATE OR TRUNCATE ON t
  FOR EACH STATEMENT EXECUTE FUNCTION show_row();

-- In place, again in the same transaction, moved, deleted.
BEGIN;
UPDATE t SET v = 'a1' WHERE id = 1;
UPDATE t SET v = 'a2' WHERE id = 1;
UPDATE t SET id = 10 WHERE id = 1;
UPDATE t SET v = 'b1' WHERE id = 2;
DELETE FROM t WHERE id = 2;
INSERT INTO t VALUES (4, 'd');
UPDATE t SET v = 'd1' WHERE id = 4;
TRUNCATE t;
ROLLBACK;
COPY t FROM stdin;
4	d
\.
DROP TRIGGER before_row ON t;
DROP TRIGGER after_statement ON t;

-- OLD skips a write that was rolled back, and locks.
BEGIN;
SAVEPOINT s;
UPDATE t SET v = 'undone' WHERE id = 1;
ROLLBACK TO s;
SELECT * FROM t WHERE id = 1 FOR SHARE;
UPDATE t SET v = 'a1' WHERE id = 1;
ROLLBACK;

-- WHEN compares the two versions.
CREATE TRIGGER only_changes AFTER UPDATE OF v ON t FOR EACH ROW
  WHEN (OLD.v IS DISTINCT FROM NEW.v) EXECUTE FUNCTION show_row();
UPDATE t SET v = v WHERE id = 1;
UPDATE t SET v = 'a1' WHERE id = 1;
DROP TRIGGER only_changes ON t;

-- An earlier trigger rewrites or deletes the row before a later one fires.
CREATE FUNCTION rewrite_row() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  IF NEW.v = 'drop' THEN
    DELETE FROM t WHERE id = NEW.id;
  ELSIF length(NEW.v) < 3 THEN
    UPDATE t SET v = v || '+' WHERE id = NEW.id;
  END IF;
  RETURN NEW;
END $$;
CREATE TRIGGER a_rewrite AFTER INSERT OR UPDATE ON t FOR EACH ROW EXECUTE FUNCTION rewrite_row();
UPDATE t SET v = 'x' WHERE id = 2 RETURNING *;
INSERT INTO t VALUES (5, 'ee') RETURNING *;
UPDATE t SET v = 'drop' WHERE id = 4;
DROP TRIGGER a_rewrite ON t;
DROP TRIGGER after_row ON t;

-- A BEFORE trigger may change a key the statement does not name, or skip the row.
CREATE FUNCTION renumber() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  IF NEW.v = 'skip' THEN RETURN NULL; END IF;
  NEW.id := NEW.id + 100;
  RETURN NEW;
END $$;
CREATE TRIGGER renumber BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION renumber();
UPDATE t SET v = 'skip';
UPDATE t SET v = 'renumbered' WHERE id = 3;
SET enable_seqscan = off;
SELECT * FROM t WHERE id IN (3, 103);
RESET enable_seqscan;
DROP TRIGGER renumber ON t;

-- It may not change the very row that is being written.
CREATE FUNCTION touch_self() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  UPDATE t SET v = 'inner' WHERE id = OLD.id AND pg_trigger_depth() = 1;
  RETURN coalesce(NEW, OLD);
END $$;
CREATE TRIGGER touch_self BEFORE UPDATE OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION touch_self();
UPDATE t SET v = 'outer' WHERE id = 1;
DELETE FROM t WHERE id = 1;
DROP TRIGGER touch_self ON t;

-- The built-in trigger compares stored tuples.
CREATE TRIGGER quiet BEFORE UPDATE ON t FOR EACH ROW
  EXECUTE FUNCTION suppress_redundant_updates_trigger();
UPDATE t SET v = 'a1' WHERE id IN (1, 2) RETURNING *;
DROP TRIGGER quiet ON t;

-- INSTEAD OF triggers and rules.
CREATE VIEW through AS SELECT * FROM t;
CREATE FUNCTION pass_on() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  UPDATE t SET v = NEW.v WHERE id = OLD.id;
  RAISE NOTICE 'instead: % -> %', OLD, NEW;
  RETURN NEW;
END $$;
CREATE TRIGGER pass_on INSTEAD OF UPDATE ON through FOR EACH ROW EXECUTE FUNCTION pass_on();
CREATE TABLE audit (old text, new text) USING walrec;
CREATE RULE audit AS ON UPDATE TO t DO ALSO INSERT INTO audit VALUES (OLD.v, NEW.v);
UPDATE through SET v = v || '!' WHERE id = 1;
TABLE audit;
SELECT * FROM t ORDER BY id;

SET client_min_messages = warning;
DROP SCHEMA triggers CASCADE;
