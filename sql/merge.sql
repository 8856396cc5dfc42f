-- MERGE, with rows that the statement or its transaction has already written.
CREATE SCHEMA merge;
SET search_path = merge;

CREATE TABLE t (id int PRIMARY KEY, n int) USING walrec;
CREATE TABLE s (id int, n int) USING walrec;
INSERT INTO t VALUES (1, 10), (2, 20), (3, 30), (4, 40);
INSERT INTO s VALUES (1, 1), (2, 0), (3, -1), (5, 5);
PREPARE apply AS MERGE INTO t USING s ON t.id = s.id
  WHEN MATCHED AND s.n = 0 THEN DELETE
  WHEN MATCHED AND s.n < 0 THEN UPDATE SET id = t.id + t.n
  WHEN MATCHED THEN UPDATE SET n = t.n + s.n
  WHEN NOT MATCHED THEN INSERT VALUES (s.id, s.n);
BEGIN;
EXECUTE apply;
SELECT * FROM t ORDER BY id;
EXECUTE apply;
SELECT * FROM t ORDER BY id;
ROLLBACK;

-- Two source rows may not write one target row.
MERGE INTO t USING (VALUES (1), (1)) v (id) ON t.id = v.id WHEN MATCHED THEN UPDATE SET n = n + 1;
MERGE INTO t USING (VALUES (1), (1)) v (id) ON t.id = v.id WHEN MATCHED THEN UPDATE SET id = 9;
MERGE INTO t USING (VALUES (1), (1)) v (id) ON t.id = v.id WHEN MATCHED THEN DELETE;

-- Conditions are judged on the version the join saw, so the second source
-- row does not match through the first one's update.
MERGE INTO t USING (VALUES (1, 10), (1, 11)) v (id, n) ON t.id = v.id
  WHEN MATCHED AND t.n = v.n THEN UPDATE SET n = t.n + 1;
SELECT * FROM t WHERE id = 1;

-- The target as its own source.
MERGE INTO t USING t o ON t.id = o.id + 1
  WHEN MATCHED THEN UPDATE SET n = o.n
  WHEN NOT MATCHED THEN INSERT VALUES (o.id + 1, o.n);
SELECT * FROM t ORDER BY id;

-- BEFORE triggers lock the row first, which tags its TID.
CREATE FUNCTION show_row() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE NOTICE '% %: % -> %', TG_WHEN, TG_OP, OLD, NEW;
  RETURN coalesce(NEW, OLD);
END $$;
CREATE TRIGGER early BEFORE UPDATE OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION show_row();
CREATE TRIGGER late AFTER UPDATE OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION show_row();
PREPARE step AS MERGE INTO t USING (VALUES (1)) v (id) ON t.id = v.id
  WHEN MATCHED AND n < 13 THEN UPDATE SET n = n + 1
  WHEN MATCHED THEN DELETE;
BEGIN;
EXECUTE step;
EXECUTE step;
EXECUTE step;
COMMIT;
SELECT * FROM t ORDER BY id;

SET client_min_messages = warning;
DROP SCHEMA merge CASCADE;
