-- A cursor keeps its snapshot while its own transaction changes the rows.
CREATE SCHEMA cursors;
SET search_path = cursors;

CREATE TABLE t (id int PRIMARY KEY, v text) USING walrec;
INSERT INTO t SELECT i, 'first' FROM generate_series(1, 4) i;
SET enable_sort = off;

-- Each cursor sees the versions of the command that opened it.
BEGIN;
DECLARE c0 SCROLL CURSOR FOR SELECT * FROM t ORDER BY id;
FETCH 1 FROM c0;
UPDATE t SET v = 'second';
INSERT INTO t VALUES (5, 'second');
DECLARE c1 CURSOR FOR SELECT * FROM t ORDER BY id;
UPDATE t SET v = 'third and longer' WHERE id > 1;
DECLARE c2 CURSOR FOR SELECT * FROM t ORDER BY id;
UPDATE t SET id = 30 WHERE id = 3;
DELETE FROM t WHERE id IN (4, 5);
FETCH ALL FROM c0;
FETCH BACKWARD ALL FROM c0;
FETCH ALL FROM c1;
FETCH ALL FROM c2;
SELECT * FROM t ORDER BY id;
ROLLBACK;

-- A cursor opened before a savepoint is not disturbed by the undo.
BEGIN;
UPDATE t SET v = 'kept' WHERE id <= 3;
DECLARE c CURSOR FOR SELECT * FROM t ORDER BY id;
SAVEPOINT s;
UPDATE t SET v = 'undone';
FETCH 2 FROM c;
ROLLBACK TO s;
UPDATE t SET v = 'later';
FETCH ALL FROM c;
ROLLBACK;

-- A held cursor is filled at commit from its own snapshot.
BEGIN;
DECLARE held CURSOR WITH HOLD FOR SELECT * FROM t ORDER BY id;
UPDATE t SET v = 'committed';
COMMIT;
FETCH ALL FROM held;
CLOSE held;
RESET enable_sort;

-- WHERE CURRENT OF follows the row through updates in place and moves.
BEGIN;
DECLARE c CURSOR FOR SELECT * FROM t WHERE id = 2;
FETCH c;
UPDATE t SET v = v || '+1' WHERE CURRENT OF c RETURNING *;
UPDATE t SET v = v || '+2' WHERE CURRENT OF c RETURNING *;
UPDATE t SET id = 20 WHERE CURRENT OF c RETURNING *;
SAVEPOINT s;
UPDATE t SET id = 21, v = 'undone' WHERE CURRENT OF c RETURNING *;
ROLLBACK TO s;
UPDATE t SET v = v || '+3' WHERE CURRENT OF c RETURNING *;
DELETE FROM t WHERE CURRENT OF c RETURNING *;
UPDATE t SET v = 'gone' WHERE CURRENT OF c RETURNING *;
ROLLBACK;

-- With FOR UPDATE the cursor's TID comes from the lock, and may be tagged.
BEGIN;
UPDATE t SET v = 'own' WHERE id = 2;
DECLARE c CURSOR FOR SELECT * FROM t WHERE id = 2 FOR UPDATE;
FETCH c;
UPDATE t SET v = v || '+1' WHERE CURRENT OF c RETURNING *;
UPDATE t SET id = 20 WHERE CURRENT OF c RETURNING *;
DELETE FROM t WHERE CURRENT OF c RETURNING *;
ROLLBACK;

-- A locking cursor skips rows that a later command has changed.
BEGIN;
DECLARE c CURSOR FOR SELECT * FROM t ORDER BY id FOR UPDATE;
UPDATE t SET v = 'later' WHERE id = 2;
DELETE FROM t WHERE id = 3;
FETCH ALL FROM c;
ROLLBACK;

-- A sequential scan read backward is the forward scan reversed, even when
-- the rows change and shift inside their pages between fetches.
CREATE TABLE many (id int, v text) USING walrec;
INSERT INTO many SELECT i, repeat('a', 60) FROM generate_series(1, 600) i;
DO $$
DECLARE
  c SCROLL CURSOR FOR SELECT * FROM many;
  r record;
  ahead int[] := '{}';
  back int[] := '{}';
  changed int := 0;
BEGIN
  OPEN c;
  LOOP
    FETCH c INTO r;
    EXIT WHEN NOT FOUND;
    ahead := ahead || r.id;
    changed := changed + (r.v <> repeat('a', 60))::int;
    UPDATE many SET v = repeat('b', r.id % 120) WHERE id IN (r.id, r.id + 1);
  END LOOP;
  LOOP
    FETCH PRIOR FROM c INTO r;
    EXIT WHEN NOT FOUND;
    back := r.id || back;
    changed := changed + (r.v <> repeat('a', 60))::int;
  END LOOP;
  RAISE NOTICE 'rows %, reversed %, changed %', cardinality(ahead), ahead = back, changed;
END $$;
SELECT count(*), sum(length(v)) FROM many WHERE v !~ 'a';

-- A loop that commits as it goes still reads its first snapshot.
DO $$
DECLARE r record;
BEGIN
  FOR r IN SELECT * FROM t ORDER BY id LOOP
    UPDATE t SET v = r.v || ' ' || r.id WHERE id >= r.id;
    COMMIT;
  END LOOP;
END $$;
SELECT * FROM t ORDER BY id;

SET client_min_messages = warning;
DROP SCHEMA cursors CASCADE;
