-- Transition tables hold the version before and the version after each write.
CREATE SCHEMA transition_tables;
SET search_path = transition_tables;

CREATE TABLE t (id int PRIMARY KEY, v int) USING walrec;
CREATE FUNCTION show_tables() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE before text; after text;
BEGIN
  IF TG_OP <> 'INSERT' THEN
    SELECT string_agg(o::text, ' ' ORDER BY id) INTO before FROM old_rows o;
  END IF;
  IF TG_OP <> 'DELETE' THEN
    SELECT string_agg(n::text, ' ' ORDER BY id) INTO after FROM new_rows n;
  END IF;
  RAISE NOTICE '%: % -> %', TG_OP, before, after;
  RETURN NULL;
END $$;
CREATE TRIGGER inserts AFTER INSERT ON t REFERENCING NEW TABLE new_rows
  EXECUTE FUNCTION show_tables();
CREATE TRIGGER updates AFTER UPDATE ON t REFERENCING OLD TABLE old_rows NEW TABLE new_rows
  EXECUTE FUNCTION show_tables();
CREATE TRIGGER deletes AFTER DELETE ON t REFERENCING OLD TABLE old_rows
  EXECUTE FUNCTION show_tables();

-- With no row triggers, repeated writes in one transaction stay in place.
BEGIN;
INSERT INTO t VALUES (1, 0), (2, 0), (3, 0);
UPDATE t SET v = v + 1;
UPDATE t SET v = v + 1;
UPDATE t SET v = v + 1, id = CASE id WHEN 2 THEN 20 ELSE id END;
SAVEPOINT s;
UPDATE t SET v = -1;
ROLLBACK TO s;
UPDATE t SET v = v + 1;
DELETE FROM t WHERE id = 20;
COMMIT;

-- Statements that write in more than one way.
INSERT INTO t VALUES (1, 10), (2, 10) ON CONFLICT (id) DO UPDATE SET v = t.v + excluded.v;
MERGE INTO t USING (VALUES (1), (2), (4)) s (id) ON t.id = s.id
  WHEN MATCHED AND t.id = 1 THEN UPDATE SET v = v + 100
  WHEN MATCHED THEN DELETE
  WHEN NOT MATCHED THEN INSERT VALUES (s.id, 0);
WITH gone AS (DELETE FROM t WHERE id = 4 RETURNING id)
UPDATE t SET v = v + gone.id FROM gone WHERE t.id = 3;

-- Through a parent whose partitions differ in access method and column order.
CREATE TABLE p (id int, v int) PARTITION BY LIST (id);
CREATE TABLE p1 (v int, id int) USING walrec;
ALTER TABLE p ATTACH PARTITION p1 FOR VALUES IN (1, 2);
CREATE TABLE p2 PARTITION OF p DEFAULT USING heap;
INSERT INTO p VALUES (1, 10), (2, 20), (3, 30);
CREATE TRIGGER updates AFTER UPDATE ON p REFERENCING OLD TABLE old_rows NEW TABLE new_rows
  EXECUTE FUNCTION show_tables();
BEGIN;
UPDATE p SET v = v + 1;
UPDATE p SET v = v + 1, id = id + 1;
COMMIT;

SET client_min_messages = warning;
DROP SCHEMA transition_tables CASCADE;
