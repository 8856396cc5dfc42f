-- A deferred trigger sees its event as it was, whatever happened to the row
-- later.
CREATE SCHEMA triggers_deferred;
SET search_path = triggers_deferred;

CREATE TABLE t (id int PRIMARY KEY, v text) USING walrec;
INSERT INTO t VALUES (1, 'a'), (2, 'b'), (3, 'c');
CREATE FUNCTION show_row() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE NOTICE '%: % -> %', TG_OP, OLD, NEW;
  RETURN NULL;
END $$;
CREATE CONSTRAINT TRIGGER late AFTER INSERT OR UPDATE OR DELETE ON t
  DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION show_row();

-- Several writes to one row; an insert counts as the first.
BEGIN;
UPDATE t SET v = 'a1' WHERE id = 1;
UPDATE t SET v = 'a2' WHERE id = 1;
UPDATE t SET v = 'a3' WHERE id = 1;
INSERT INTO t VALUES (4, 'd');
UPDATE t SET v = 'd1' WHERE id = 4;
DELETE FROM t WHERE id = 4;
UPDATE t SET v = 'b1' WHERE id = 2;
DELETE FROM t WHERE id = 2;
UPDATE t SET v = 'c1' WHERE id = 3;
UPDATE t SET id = 30 WHERE id = 3;
COMMIT;

-- The earlier write may belong to a subtransaction, or lie under a lock.
BEGIN;
SAVEPOINT s;
UPDATE t SET v = 'released' WHERE id = 1;
RELEASE s;
SELECT * FROM t WHERE id = 1 FOR UPDATE;
SAVEPOINT s;
UPDATE t SET v = 'undone' WHERE id = 1;
ROLLBACK TO s;
UPDATE t SET v = 'last' WHERE id = 1;
COMMIT;

-- Events fired inside a savepoint that fails fire again.
BEGIN;
UPDATE t SET v = 'once' WHERE id = 1;
SAVEPOINT s;
UPDATE t SET v = 'undone' WHERE id = 1;
SET CONSTRAINTS ALL IMMEDIATE;
ROLLBACK TO s;
COMMIT;

-- Later writes by ON CONFLICT and MERGE, and with triggers switched off.
BEGIN;
INSERT INTO t VALUES (5, 'e');
INSERT INTO t VALUES (5, 'e1') ON CONFLICT (id) DO UPDATE SET v = excluded.v;
MERGE INTO t USING (VALUES (5)) s (id) ON t.id = s.id WHEN MATCHED THEN UPDATE SET v = 'e2';
SET LOCAL session_replication_role = replica;
UPDATE t SET v = 'silent' WHERE id = 5;
SET LOCAL session_replication_role = origin;
COMMIT;

-- Writes from before the trigger existed.
CREATE TABLE later (id int, v text) USING walrec;
BEGIN;
INSERT INTO later VALUES (1, 'a');
UPDATE later SET v = 'b';
CREATE CONSTRAINT TRIGGER late AFTER UPDATE ON later
  DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION show_row();
UPDATE later SET v = 'c';
UPDATE later SET v = 'd';
COMMIT;

-- A table with only an insert trigger, or only a delete trigger.
DROP TRIGGER late ON later;
CREATE CONSTRAINT TRIGGER late AFTER INSERT ON later
  DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION show_row();
BEGIN;
INSERT INTO later VALUES (2, 'inserted');
UPDATE later SET v = 'updated';
COMMIT;
DROP TRIGGER late ON later;
CREATE CONSTRAINT TRIGGER late AFTER DELETE ON later
  DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION show_row();
BEGIN;
UPDATE later SET v = 'about to go' WHERE id = 2;
DELETE FROM later WHERE id = 2;
COMMIT;

-- Out-of-line values of superseded versions can still be read at commit.
CREATE TABLE docs (body text) USING walrec;
ALTER TABLE docs ALTER body SET STORAGE external;
INSERT INTO docs VALUES (repeat('a', 9000));
CREATE FUNCTION show_ends() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE NOTICE '% -> %', right(OLD.body, 3), right(NEW.body, 3);
  RETURN NULL;
END $$;
CREATE CONSTRAINT TRIGGER late AFTER UPDATE ON docs
  DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION show_ends();
BEGIN;
UPDATE docs SET body = repeat('b', 9000);
UPDATE docs SET body = repeat('c', 9000);
COMMIT;
SELECT * FROM t ORDER BY id;

SET client_min_messages = warning;
DROP SCHEMA triggers_deferred CASCADE;
