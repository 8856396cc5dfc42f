-- Every kind of index gives the rows that a sequential scan gives.
CREATE SCHEMA indexes;
SET search_path = indexes;

CREATE TABLE t (id int, h int, r int4range, p point, a int[], b int, s text,
                flag bool, extra int, free int) USING walrec;
CREATE FUNCTION fill(lo int, hi int) RETURNS void LANGUAGE sql AS $$
  INSERT INTO t SELECT i, i % 50, int4range(i, i + 5), point(i % 40, i / 40),
    ARRAY[i % 7, i % 11], i, 'Name' || i % 20, i % 10 = 0, i, 0
  FROM generate_series(lo, hi) i $$;
SELECT fill(1, 1000);
CREATE UNIQUE INDEX t_btree ON t (id) INCLUDE (extra);
CREATE INDEX t_hash ON t USING hash (h);
CREATE INDEX t_gist ON t USING gist (r);
CREATE INDEX t_spgist ON t USING spgist (p);
CREATE INDEX t_gin ON t USING gin (a);
CREATE INDEX t_brin ON t USING brin (b) WITH (pages_per_range = 1);
CREATE INDEX t_expression ON t (lower(s));
CREATE INDEX t_partial ON t ((1)) WHERE flag;
SELECT fill(1001, 2000);

CREATE FUNCTION compare(OUT index text, OUT used bool, OUT rows int, OUT agree bool)
RETURNS SETOF record LANGUAGE plpgsql SET enable_seqscan = on SET jit = off AS $$
DECLARE
  condition text; query text; plan text; by_index text[]; by_table text[];
BEGIN
  FOR index, condition IN VALUES ('t_btree', 'id BETWEEN 100 AND 300'), ('t_hash', 'h = 7'),
    ('t_gist', 'r && ''[100,200)'''), ('t_spgist', 'p <@ box ''(0,0),(9,9)'''),
    ('t_gin', 'a @> ''{3}'''), ('t_brin', 'b BETWEEN 100 AND 200'),
    ('t_expression', 'lower(s) = ''name3'''), ('t_partial', 'flag')
  LOOP
    query := 'SELECT array_agg(t::text ORDER BY id) FROM t WHERE ' || condition;
    SET LOCAL enable_seqscan = off;
    EXECUTE 'EXPLAIN (FORMAT json) ' || query INTO plan;
    used := strpos(plan, index) > 0;
    EXECUTE query INTO by_index;
    -- No index can serve the second arm.
    EXECUTE query || ' OR random() < 0' INTO by_table;
    rows := cardinality(by_index);
    agree := by_index = by_table;
    RETURN NEXT;
  END LOOP;
END $$;
SELECT * FROM compare();

-- A change to any column that an index reads, by key, expression, predicate
-- or INCLUDE, reaches that index. Each statement changes just one.
CREATE PROCEDURE churn() LANGUAGE sql AS $$
  UPDATE t SET free = free + 1;
  UPDATE t SET h = 7 WHERE id % 31 = 0;
  UPDATE t SET r = '[150,151)' WHERE id % 37 = 0;
  UPDATE t SET p = '(1,1)' WHERE id % 41 = 0;
  UPDATE t SET a = '{3}' WHERE id % 43 = 0;
  UPDATE t SET b = 150 WHERE id % 47 = 0;
  UPDATE t SET s = 'NAME3' WHERE id % 53 = 0;
  UPDATE t SET flag = NOT flag WHERE id % 59 = 0;
  UPDATE t SET extra = 0 WHERE id % 3 = 0;
  UPDATE t SET id = -id WHERE id % 61 = 0;
  DELETE FROM t WHERE id % 17 = 0;
$$;
BEGIN;
CALL churn();
SELECT * FROM compare();
ROLLBACK;
SELECT * FROM compare();
CALL churn();
VACUUM t;
SET enable_seqscan = off;
SELECT sum(extra) FROM t WHERE id BETWEEN 100 AND 300;
SELECT id FROM t WHERE id BETWEEN 1 AND 40 ORDER BY p <-> '(5.1,0)' LIMIT 3;
RESET enable_seqscan;

-- Slots are reused only when no index entry leads to them.
SELECT fill(2001, 2600);
SELECT * FROM compare();
DELETE FROM t WHERE id BETWEEN 150 AND 250;
VACUUM (INDEX_CLEANUP off) t;
SELECT fill(2601, 3200);
SELECT brin_summarize_new_values('t_brin') >= 0 AS summarized;
SELECT * FROM compare();
REINDEX TABLE t;
SELECT * FROM compare();
REINDEX TABLE CONCURRENTLY t;
SELECT * FROM compare();

-- A key that changes and changes back is found once. The other index fills
-- with duplicates, which bottom-up deletion asks the table about.
CREATE TABLE churned (id int PRIMARY KEY, k int) USING walrec;
CREATE INDEX ON churned (k);
INSERT INTO churned SELECT i, 0 FROM generate_series(1, 500) i;
DO $$ BEGIN FOR i IN 1..20 LOOP
  UPDATE churned SET k = 1 - k;
  IF i % 5 = 0 THEN ROLLBACK; ELSE COMMIT; END IF;
END LOOP; END $$;
SET enable_seqscan = off;
SELECT count(*), count(DISTINCT id) AS ids FROM churned WHERE k = 0;
SELECT count(*) FROM churned WHERE k = 1;
SELECT count(*), sum(k) FROM churned WHERE id > 0;

-- Values that are equal but not the same bytes still count as a change.
CREATE TABLE scaled (n numeric PRIMARY KEY) USING walrec;
INSERT INTO scaled VALUES (1.0);
VACUUM scaled;
UPDATE scaled SET n = 1.000;
VACUUM scaled;
SET enable_bitmapscan = off;
SELECT n FROM scaled WHERE n = 1;

SET client_min_messages = warning;
DROP SCHEMA indexes CASCADE;
