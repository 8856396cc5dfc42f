-- Foreign keys between walrec and heap tables, in each direction.
CREATE SCHEMA foreign_keys;
SET search_path = foreign_keys;

CREATE FUNCTION attempt(VARIADIC statements text[]) RETURNS text LANGUAGE plpgsql AS $$
DECLARE statement text; outcome text;
BEGIN
  FOREACH statement IN ARRAY statements LOOP EXECUTE statement; END LOOP;
  SET CONSTRAINTS ALL IMMEDIATE;
  SELECT concat((SELECT string_agg(p::text, '' ORDER BY id) FROM parent p), ' ',
                (SELECT string_agg(c::text, '' ORDER BY id) FROM child c)) INTO outcome;
  RAISE EXCEPTION USING MESSAGE = outcome;
EXCEPTION
  WHEN raise_exception THEN RETURN SQLERRM;
  WHEN foreign_key_violation OR restrict_violation THEN RETURN 'violation';
END $$;

CREATE TABLE cases (name text, action text, statements text[]) USING heap;
INSERT INTO cases VALUES
  ('no parent', '', '{"INSERT INTO child VALUES (2, 9, 0)"}'),
  ('repointed to no parent', '', '{"UPDATE child SET parent = 9"}'),
  ('repointed', '', '{"UPDATE child SET parent = 2", "DELETE FROM parent WHERE id = 1"}'),
  ('parent updated, then deleted', '', '{"UPDATE parent SET v = 1", "DELETE FROM parent"}'),
  ('other columns', 'ON UPDATE RESTRICT',
   '{"UPDATE parent SET v = 1", "UPDATE parent SET v = 2", "UPDATE child SET v = 3"}'),
  ('restricted key', 'ON UPDATE RESTRICT', '{"UPDATE parent SET id = 5 WHERE id = 1"}'),
  ('cascading update', 'ON UPDATE CASCADE',
   '{"UPDATE child SET v = 1", "UPDATE parent SET id = id + 10", "UPDATE parent SET id = id + 10"}'),
  ('cascading delete', 'ON DELETE CASCADE',
   '{"UPDATE parent SET v = 1", "UPDATE child SET v = 1", "DELETE FROM parent WHERE id = 1"}'),
  ('set null', 'ON DELETE SET NULL', '{"DELETE FROM parent WHERE id = 1"}'),
  -- The check of a superseded version is skipped, so the later write must
  -- queue its own, although it leaves the key alone.
  ('deferred insert, then update', 'INITIALLY DEFERRED',
   '{"INSERT INTO child VALUES (2, 9, 0)", "UPDATE child SET v = 1"}'),
  ('deferred update, then update', 'INITIALLY DEFERRED',
   '{"UPDATE child SET parent = 9", "UPDATE child SET v = 1", "UPDATE child SET v = 2"}'),
  ('deferred, repaired in the child', 'INITIALLY DEFERRED',
   '{"UPDATE child SET parent = 9", "UPDATE child SET parent = 2"}'),
  ('deferred, child deleted', 'INITIALLY DEFERRED',
   '{"UPDATE child SET parent = 9", "DELETE FROM child"}'),
  ('deferred, parent replaced', 'INITIALLY DEFERRED',
   '{"DELETE FROM parent", "INSERT INTO parent VALUES (1, 7)"}');

-- Each case starts from committed rows: a transaction's first write to a row
-- is the one that stays in place.
CREATE TABLE outcomes (name text, pair text, outcome text) USING heap;
CREATE PROCEDURE run(parent_am text, child_am text) LANGUAGE plpgsql AS $$
DECLARE c record;
BEGIN
  FOR c IN SELECT * FROM cases LOOP
    EXECUTE format('CREATE TABLE parent (id int PRIMARY KEY, v int) USING %I', parent_am);
    EXECUTE format('CREATE TABLE child (id int, parent int REFERENCES parent %s, v int) USING %I',
                   c.action, child_am);
    INSERT INTO parent VALUES (1, 0), (2, 0);
    INSERT INTO child VALUES (1, 1, 0);
    COMMIT;
    INSERT INTO outcomes VALUES (c.name, parent_am || child_am, attempt(VARIADIC c.statements));
    DROP TABLE child, parent;
  END LOOP;
END $$;
CALL run('walrec', 'walrec');
CALL run('walrec', 'heap');
CALL run('heap', 'walrec');
CALL run('heap', 'heap');
SELECT name, outcome, count(*) AS pairs FROM outcomes
  GROUP BY name, outcome ORDER BY name COLLATE "C";

-- A table that refers to itself is both locked and written by one statement.
CREATE TABLE tree (id int PRIMARY KEY,
  up int REFERENCES tree ON UPDATE CASCADE ON DELETE CASCADE, v int) USING walrec;
INSERT INTO tree VALUES (1, 1, 0), (2, 1, 0), (3, 2, 0), (4, NULL, 0);
UPDATE tree SET id = id + 10, v = 1;
SELECT * FROM tree ORDER BY id;
DELETE FROM tree WHERE id = 12;
SELECT * FROM tree ORDER BY id;

-- Adding a key checks the latest versions.
CREATE TABLE leaf (up int) USING walrec;
INSERT INTO leaf VALUES (99);
ALTER TABLE leaf ADD FOREIGN KEY (up) REFERENCES tree;
BEGIN;
UPDATE leaf SET up = 11;
ALTER TABLE leaf ADD FOREIGN KEY (up) REFERENCES tree;
COMMIT;

SET client_min_messages = warning;
DROP SCHEMA foreign_keys CASCADE;
