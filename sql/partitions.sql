-- Partitions and inheritance, with walrec and heap tables side by side.
CREATE SCHEMA partitions;
SET search_path = partitions;

CREATE TABLE p (id int PRIMARY KEY, v text) PARTITION BY RANGE (id);
CREATE TABLE low PARTITION OF p FOR VALUES FROM (0) TO (10) USING walrec;
CREATE TABLE middle PARTITION OF p FOR VALUES FROM (10) TO (20) USING heap;
CREATE TABLE high (junk int, v text, id int NOT NULL) USING walrec;
ALTER TABLE high DROP junk;
INSERT INTO high VALUES ('c', 99);
UPDATE high SET id = 21;
ALTER TABLE p ATTACH PARTITION high FOR VALUES FROM (20) TO (30);
COPY p FROM stdin;
1	a
11	b
22	d
\.
CREATE VIEW placed AS SELECT tableoid::regclass AS part, * FROM p ORDER BY id;
CREATE TABLE ref (id int REFERENCES p ON UPDATE CASCADE) USING walrec;
INSERT INTO ref VALUES (1);
CREATE FUNCTION show_row() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE NOTICE '% on %: % -> %', TG_OP, TG_TABLE_NAME, OLD, NEW;
  RETURN NULL;
END $$;
CREATE TRIGGER late AFTER INSERT OR UPDATE OR DELETE ON p FOR EACH ROW EXECUTE FUNCTION show_row();

-- A row crosses partitions in every direction, and its reference follows.
BEGIN;
DECLARE c CURSOR FOR TABLE placed;
UPDATE p SET v = 'a1' WHERE id = 1;
UPDATE p SET id = 25 WHERE id = 1 RETURNING tableoid::regclass, *;
UPDATE p SET id = 15 WHERE id = 25 RETURNING tableoid::regclass, *;
UPDATE p SET id = 5 WHERE id = 15 RETURNING tableoid::regclass, *;
TABLE ref;
FETCH ALL FROM c;
ROLLBACK;
DROP TRIGGER late ON p;
TABLE ref;

-- A join that hits a row twice moves it once.
UPDATE p SET id = 2 FROM generate_series(1, 2) WHERE id = 22 RETURNING p.*;
INSERT INTO p VALUES (1, 'x'), (11, 'y'), (21, 'z'), (23, 'new')
  ON CONFLICT (id) DO UPDATE SET v = p.v || excluded.v;
MERGE INTO p USING (VALUES (2, 12), (21, 3)) m (old, new) ON id = old
  WHEN MATCHED THEN UPDATE SET id = new;
UPDATE low SET id = 50 WHERE id = 3;
TABLE placed;
ALTER TABLE p DETACH PARTITION high CONCURRENTLY;
TABLE high;

-- Inheritance children.
CREATE TABLE base (id int, n int) USING heap;
CREATE TABLE derived (note text) INHERITS (base) USING walrec;
INSERT INTO base VALUES (1, 0);
INSERT INTO derived VALUES (2, 0, 'kept');
UPDATE base SET n = n + id;
SELECT * FROM base ORDER BY id FOR UPDATE;
TABLE derived;

SET client_min_messages = warning;
DROP SCHEMA partitions CASCADE;
