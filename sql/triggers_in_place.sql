-- A transaction's second write to a row stays in place unless a queued event
-- still needs the first. Either way each trigger gets the values of its event.
CREATE SCHEMA triggers_in_place;
SET search_path = triggers_in_place;
SET default_table_access_method = walrec;

CREATE TABLE parent (id int PRIMARY KEY, v int);
CREATE TABLE child (id int UNIQUE DEFERRABLE INITIALLY DEFERRED,
                    parent int REFERENCES parent DEFERRABLE INITIALLY DEFERRED, v int);
INSERT INTO parent VALUES (1, 0), (2, 0);

-- The server's own constraints need no move, and check a row once, in its last version.
SELECT pg_stat_force_next_flush();
BEGIN;
INSERT INTO child VALUES (1, 7, 0) RETURNING ctid AS place \gset
UPDATE child SET parent = 8;
UPDATE child SET parent = 1;
UPDATE child SET v = 1 RETURNING ctid = :'place' AS stayed;
SET CONSTRAINTS ALL IMMEDIATE;
SELECT seq_scan + idx_scan AS checks FROM pg_stat_xact_user_tables WHERE relid = 'parent'::regclass;
UPDATE parent SET v = 1 WHERE id = 1 RETURNING ctid AS place \gset
UPDATE parent SET v = 2 WHERE id = 1 RETURNING ctid = :'place' AS stayed;
COMMIT;

-- That check is not lost, however many commands lie between the writes.
CREATE FUNCTION breaks(first_write text, gap int) RETURNS bool LANGUAGE plpgsql AS $$
BEGIN
  SET CONSTRAINTS ALL DEFERRED;
  EXECUTE first_write;
  FOR i IN 1..gap LOOP
    UPDATE child SET v = v + 1;
  END LOOP;
  BEGIN
    UPDATE child SET parent = 1;
    RAISE division_by_zero;
  EXCEPTION WHEN division_by_zero THEN
  END;
  SET CONSTRAINTS ALL IMMEDIATE;
  RETURN false;
EXCEPTION WHEN foreign_key_violation OR unique_violation THEN
  RETURN true;
END $$;
SELECT first_write, bool_and(breaks(first_write, gap))
  FROM (VALUES ('INSERT INTO child VALUES (2, 9, 0)'), ('INSERT INTO child VALUES (1, 1, 0)'),
               ('UPDATE child SET parent = 9'), ('UPDATE child SET parent = 9, id = 3'),
               ('UPDATE parent SET id = 5 WHERE id = 1; UPDATE parent SET v = 3')) w (first_write),
       unnest('{0, 1, 2, 63, 64, 65}'::int[]) gap
 GROUP BY 1 ORDER BY 1;

-- A deferred exclusion check knows its own row after an update in place.
CREATE TABLE booking (during int4range, v int,
                      EXCLUDE USING gist (during WITH &&) DEFERRABLE INITIALLY DEFERRED);
INSERT INTO booking VALUES ('[1,5)', 0);
BEGIN;
INSERT INTO booking VALUES ('[3,8)', 1);
DELETE FROM booking WHERE v = 0;
UPDATE booking SET v = 2;
COMMIT;

-- An ordinary trigger's events are over when their statement is.
CREATE TABLE t (id int PRIMARY KEY, parent int REFERENCES parent ON UPDATE CASCADE, v int);
CREATE FUNCTION show_row() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE NOTICE '%: % -> %', TG_OP, OLD, NEW;
  RETURN NULL;
END $$;
CREATE TRIGGER second AFTER INSERT OR UPDATE OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION show_row();
BEGIN;
INSERT INTO t VALUES (1, 2, 1) RETURNING ctid AS place \gset
DO 'BEGIN UPDATE t SET v = 2; UPDATE t SET v = 3; END';
UPDATE t SET v = 4 RETURNING ctid = :'place' AS stayed;
COMMIT;

-- So are those of a nested statement, as when each inserted row bumps a counter.
CREATE TABLE line (n int);
CREATE FUNCTION count_line() RETURNS trigger LANGUAGE plpgsql AS
  'BEGIN UPDATE t SET v = v + NEW.n; RETURN NULL; END';
CREATE TRIGGER counted AFTER INSERT ON line FOR EACH ROW EXECUTE FUNCTION count_line();
INSERT INTO line VALUES (1), (2);
COPY line FROM stdin;
-1
-2
\.
SELECT ctid = :'place' AS stayed FROM t;

-- They are not while it runs: here an earlier trigger writes the row twice more.
CREATE FUNCTION write_again() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  IF pg_trigger_depth() = 1 THEN
    UPDATE t SET v = v + 100 WHERE id = NEW.id;
    UPDATE t SET v = v + 100 WHERE id = NEW.id;
  END IF;
  RETURN NULL;
END $$;
CREATE TRIGGER first AFTER INSERT OR UPDATE ON t FOR EACH ROW EXECUTE FUNCTION write_again();
UPDATE t SET v = 5;
INSERT INTO t VALUES (2, 1, 6);
COPY t FROM stdin;
3	1	7
\.
WITH unread AS (UPDATE t SET v = 8 WHERE id = 1) SELECT 1 AS one;

-- A cascade's events wait for the statement that set it off.
UPDATE parent SET id = 20 WHERE id = 2;
DROP TRIGGER first ON t;
CREATE FUNCTION touch_children() RETURNS trigger LANGUAGE plpgsql AS
  'BEGIN UPDATE t SET v = 0 WHERE parent = NEW.id; RETURN NULL; END';
CREATE TRIGGER touch AFTER UPDATE ON parent FOR EACH ROW EXECUTE FUNCTION touch_children();
UPDATE parent SET id = 21 WHERE id = 20;

-- RETURNING runs before the statement's events fire.
CREATE FUNCTION bump(int) RETURNS int LANGUAGE sql AS
  'UPDATE t SET v = v + 1000 WHERE id = $1 RETURNING v';
UPDATE t SET v = 9 WHERE id = 1 RETURNING v, bump(id);

-- Events that a function fires in the middle of a query are still events.
CREATE CONSTRAINT TRIGGER third AFTER UPDATE ON t DEFERRABLE INITIALLY DEFERRED
  FOR EACH ROW EXECUTE FUNCTION show_row();
DROP TRIGGER second ON t;
CREATE FUNCTION write_and_fire() RETURNS void LANGUAGE plpgsql AS
  'BEGIN UPDATE t SET v = 10 WHERE id = 1; SET CONSTRAINTS ALL IMMEDIATE; END';
SELECT write_and_fire();

-- A BEFORE trigger writes its own row, and the move to another partition locks it again.
CREATE TABLE parts (id int, part int, v int) PARTITION BY LIST (part);
CREATE TABLE part_0 PARTITION OF parts FOR VALUES IN (0);
CREATE TABLE part_1 PARTITION OF parts FOR VALUES IN (1);
INSERT INTO parts VALUES (1, 0, 0);
CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  IF pg_trigger_depth() = 1 THEN UPDATE parts SET v = v + 1; END IF;
  RETURN coalesce(NEW, OLD);
END $$;
CREATE TRIGGER touch BEFORE UPDATE OR DELETE ON parts FOR EACH ROW EXECUTE FUNCTION touch();
\set VERBOSITY sqlstate
UPDATE parts SET part = 1;
BEGIN ISOLATION LEVEL REPEATABLE READ;
UPDATE parts SET part = 1;
ROLLBACK;

SET client_min_messages = warning;
DROP SCHEMA triggers_in_place CASCADE;
