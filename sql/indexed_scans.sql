-- Every way to reach a row through an index passes over its stale entries. The oracle is a heap
-- table that gets the same statements.
CREATE SCHEMA indexed_scans;
SET search_path = indexed_scans, public;
CREATE EXTENSION amcheck;
SET walrec.indexed_in_place = on;
SET jit = off;

CREATE PROCEDURE on_both(statement text) LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE replace(statement, '@', 't');
    EXECUTE replace(statement, '@', 'twin');
END $$;

-- The scans in the query's plan, and whether it gives the twin's rows in the twin's order.
CREATE FUNCTION compare(query text, OUT scans text, OUT rows bigint, OUT same boolean)
    LANGUAGE plpgsql AS $$
DECLARE
    answer text;
    expected text;
    line text;
BEGIN
    FOR line IN EXECUTE 'EXPLAIN (COSTS OFF) ' || replace(query, '@', 't') LOOP
        scans := nullif(concat_ws(', ', scans, substring(line FROM
            '(?:Parallel )?(?:Bitmap )?\w+(?: Only)? Scan(?: Backward)?|Merge Join|Bitmap(?:And|Or)')), '');
    END LOOP;
    EXECUTE format('SELECT count(*), array_agg(r)::text FROM (%s) r', replace(query, '@', 't'))
        INTO rows, answer;
    EXECUTE format('SELECT array_agg(r)::text FROM (%s) r', replace(query, '@', 'twin'))
        INTO expected;
    same := answer = expected;
END $$;

CREATE TABLE t (id int PRIMARY KEY, a int, b int, state text) USING walrec
    WITH (autovacuum_enabled = off, fillfactor = 80);
CREATE TABLE twin (LIKE t INCLUDING ALL) USING heap;
CALL on_both($$
    INSERT INTO @ SELECT i, i, i % 50, 'new' FROM generate_series(1, 3000) i;
    CREATE INDEX @_a ON @ (a);
    CREATE INDEX @_b ON @ (b);
    CREATE INDEX @_new ON @ (id) WHERE state = 'new'$$);
VACUUM ANALYZE t, twin;
CREATE TABLE places AS SELECT id, ctid AS place FROM t;

-- In one transaction, so that no scan can remove an entry before the others have met it.
BEGIN;
CALL on_both($$
    UPDATE @ SET a = 3001 - a;
    UPDATE @ SET a = a + 10000, b = (b + 7) % 50 WHERE id % 3 = 0;
    UPDATE @ SET a = a - 10000 WHERE id % 6 = 0;
    UPDATE @ SET state = 'old' WHERE id % 4 = 0$$);
SAVEPOINT s;
CALL on_both($$UPDATE @ SET a = -a, b = 3, state = 'new'$$);
ROLLBACK TO s;
SELECT count(*) AS moved FROM t JOIN places USING (id) WHERE t.ctid <> place;

SET enable_seqscan = off;
SET enable_bitmapscan = off;
SET enable_hashjoin = off;
SET enable_nestloop = off;
SET enable_material = off;
SELECT compare.* FROM unnest(ARRAY[
    'SELECT * FROM @ ORDER BY a',
    'SELECT * FROM @ WHERE a < 500 ORDER BY a DESC',
    'SELECT a FROM @ ORDER BY a',
    'SELECT min(a), max(a) FROM @',
    'SELECT * FROM @ WHERE a IN (-5, 5, 6, 10001, 10004, 2996) ORDER BY a',
    $$SELECT id FROM @ WHERE state = 'new' ORDER BY id$$,
    'SELECT b, count(*) FROM @ GROUP BY b ORDER BY b',
    'SELECT count(*), sum(x.id), sum(y.id) FROM @ x JOIN @ y USING (b)',
    'SELECT (SELECT id FROM @ WHERE a = i) FROM generate_series(1, 100) i']) query, compare(query);

-- A cursor goes back and forth, and does not see the updates that come after it.
DECLARE c SCROLL CURSOR FOR SELECT id, a FROM t WHERE a BETWEEN 1 AND 6 ORDER BY a;
FETCH 2 FROM c;
CALL on_both('UPDATE @ SET a = 7 - a WHERE a BETWEEN 1 AND 6');
FETCH ALL FROM c;
FETCH BACKWARD ALL FROM c;
CLOSE c;

-- An update does not meet its own new entries.
CALL on_both('UPDATE @ SET a = a + 20000 WHERE a > 2900');
SELECT * FROM compare('SELECT * FROM @ WHERE a > 2800 ORDER BY a');

SET enable_indexscan = off;
SET enable_bitmapscan = on;
SET cpu_tuple_cost = 10;
SELECT compare.* FROM unnest(ARRAY[
    'SELECT * FROM @ WHERE a < 500 ORDER BY id',
    'SELECT count(*) FROM @ WHERE b = 3',
    $$SELECT count(*) FROM @ WHERE state = 'new'$$,
    'SELECT * FROM @ WHERE a < 300 AND b = 3 ORDER BY id',
    'SELECT * FROM @ WHERE a < 300 OR b = 3 ORDER BY id']) query, compare(query);

RESET cpu_tuple_cost;
SET parallel_setup_cost = 0;
SET parallel_tuple_cost = 0;
SET min_parallel_index_scan_size = 0;
SET min_parallel_table_scan_size = 0;
SET parallel_leader_participation = off;
SELECT * FROM compare('SELECT count(*), sum(id) FROM @ WHERE b < 20');
SET enable_indexscan = on;
SET enable_bitmapscan = off;
SELECT * FROM compare('SELECT count(*), sum(id) FROM @ WHERE a > -9000');
SELECT * FROM compare('SELECT count(*), sum(a) FROM @ WHERE a > -9000');
SET max_parallel_workers_per_gather = 0;

-- The planner reads the ends of the index, where there are stale entries far out.
CREATE FUNCTION estimate(query text) RETURNS int LANGUAGE plpgsql AS $$
DECLARE
    plan jsonb;
BEGIN
    EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO plan;
    RETURN plan -> 0 -> 'Plan' -> 'Plan Rows';
END $$;
SELECT estimate('SELECT * FROM t WHERE a < 0'), estimate('SELECT * FROM twin WHERE a < 0');

-- An invalidation gives an index new routines, in the middle of a scan and between two.
DECLARE c CURSOR FOR SELECT a FROM t WHERE a BETWEEN -3 AND 5 ORDER BY a;
FETCH 1 FROM c;
UPDATE pg_class SET relpages = relpages WHERE oid IN ('t_a'::regclass, 't_b'::regclass);
FETCH ALL FROM c;
CLOSE c;
SELECT * FROM compare('SELECT b, count(*) FROM @ GROUP BY b ORDER BY b');

SELECT indexrelid::regclass::text AS index, bt_index_check(indexrelid, true),
       bt_index_parent_check(indexrelid, true, true)
  FROM pg_index WHERE indrelid = 't'::regclass ORDER BY 1;
SELECT * FROM walrec_verify('t');

-- CLUSTER copies each row once, although the planner would have it follow the index.
SET enable_sort = off;
SAVEPOINT s;
CLUSTER t USING t_a;
SET enable_sort = on;
SET enable_seqscan = on;
SELECT count(*), count(DISTINCT id), array_agg(a ORDER BY ctid) = array_agg(a ORDER BY a) AS sorted
  FROM t;
ROLLBACK TO s;
COMMIT;
SET enable_sort = on;

-- Foreign key checks and actions go by the child's present key.
CREATE TABLE parent (id int PRIMARY KEY) USING walrec;
CREATE TABLE child (id int, kept int REFERENCES parent, led int REFERENCES parent ON DELETE CASCADE)
    USING walrec;
CREATE INDEX ON child (kept);
CREATE INDEX ON child (led);
INSERT INTO parent SELECT generate_series(1, 4);
INSERT INTO child VALUES (1, 1, 3);
UPDATE child SET kept = 2, led = 4;
DELETE FROM parent WHERE id IN (1, 3);
SELECT ctid, * FROM child;
DELETE FROM parent WHERE id = 2;
DELETE FROM parent WHERE id = 4;
SELECT * FROM child;

-- Unique checks, at once and deferred, fetch a marked row with no scan.
CREATE TABLE coded (code int UNIQUE, later int UNIQUE DEFERRABLE INITIALLY DEFERRED, v int)
    USING walrec;
CREATE INDEX ON coded (v);
INSERT INTO coded VALUES (1, 1, 1);
UPDATE coded SET v = 2;
INSERT INTO coded VALUES (1, 2, 2);
INSERT INTO coded VALUES (2, 1, 2);

SET client_min_messages = warning;
DROP SCHEMA indexed_scans CASCADE;
