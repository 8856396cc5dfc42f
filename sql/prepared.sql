-- Prepared transactions keep their changes and locks until they are settled.
-- Skipped on a server without prepared transactions.
SELECT current_setting('max_prepared_transactions') = '0' AS skip \gset
\if :skip
\quit
\endif
CREATE SCHEMA prepared;
SET search_path = prepared;

CREATE TABLE t (id int PRIMARY KEY, v text) USING walrec;
INSERT INTO t SELECT i, 'old' FROM generate_series(1, 5) i;
CREATE PROCEDURE change() LANGUAGE sql AS $$
  UPDATE t SET v = 'new' WHERE id = 1;
  UPDATE t SET id = 20 WHERE id = 2;
  DELETE FROM t WHERE id = 3;
  SELECT FROM t WHERE id = 4 FOR SHARE;
  INSERT INTO t VALUES (6, 'new');
$$;
BEGIN;
CALL change();
PREPARE TRANSACTION 'regress_walrec';
VACUUM t;
SELECT * FROM t ORDER BY id;
SELECT id FROM t ORDER BY id FOR UPDATE SKIP LOCKED;
SELECT id FROM t ORDER BY id FOR KEY SHARE SKIP LOCKED;

-- ROLLBACK PREPARED tells the table nothing; the next writer finds out.
ROLLBACK PREPARED 'regress_walrec';
SELECT * FROM t ORDER BY id FOR UPDATE NOWAIT;

-- A failed savepoint is not part of what gets prepared.
BEGIN;
SAVEPOINT kept;
CALL change();
RELEASE kept;
SAVEPOINT lost;
UPDATE t SET v = 'undone';
INSERT INTO t SELECT i, 'undone' FROM generate_series(100, 30000) i;
ROLLBACK TO lost;
PREPARE TRANSACTION 'regress_walrec';
UPDATE t SET v = 'free' WHERE id = 5;
COMMIT PREPARED 'regress_walrec';
SELECT * FROM t ORDER BY id;

-- A prepared transaction that made, or replaced, the file it wrote.
BEGIN;
CREATE TABLE made (id int) USING walrec;
INSERT INTO made VALUES (1);
UPDATE t SET v = 'doomed';
TRUNCATE t;
INSERT INTO t VALUES (1, 'doomed');
PREPARE TRANSACTION 'regress_walrec';
ROLLBACK PREPARED 'regress_walrec';
SELECT to_regclass('made');
SELECT * FROM t ORDER BY id;

-- PREPARE can still fail after the table has been told of it.
BEGIN;
UPDATE t SET v = 'first' WHERE id = 1;
PREPARE TRANSACTION 'regress_walrec';
BEGIN;
UPDATE t SET v = 'second' WHERE id = 4;
PREPARE TRANSACTION 'regress_walrec';
COMMIT PREPARED 'regress_walrec';
SELECT * FROM t ORDER BY id FOR UPDATE NOWAIT;

SET client_min_messages = warning;
DROP SCHEMA prepared CASCADE;
