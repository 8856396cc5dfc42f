-- Unique, deferrable, exclusion and check constraints judge current versions.
CREATE SCHEMA constraints;
SET search_path = constraints;

CREATE TABLE u (id int PRIMARY KEY, v int CHECK (v >= 0)) USING walrec;
INSERT INTO u VALUES (1, 0), (2, 0);
UPDATE u SET v = 1;
INSERT INTO u VALUES (1, 0);
UPDATE u SET id = 2 WHERE id = 1;
UPDATE u SET v = -1 WHERE id = 1;

-- A key is free once its row is deleted, moved away or rolled back.
BEGIN;
DELETE FROM u WHERE id = 1;
INSERT INTO u VALUES (1, 10);
UPDATE u SET id = 3 WHERE id = 2;
INSERT INTO u VALUES (2, 20);
SAVEPOINT s;
INSERT INTO u VALUES (4, 0);
DELETE FROM u WHERE id = 3;
ROLLBACK TO s;
INSERT INTO u VALUES (4, 40);
SAVEPOINT s;
INSERT INTO u VALUES (3, 0);
ROLLBACK TO s;
COMMIT;
SELECT * FROM u ORDER BY id;

-- Validation reads the latest versions.
BEGIN;
UPDATE u SET v = NULL WHERE id = 1;
ALTER TABLE u ALTER v SET NOT NULL;
ROLLBACK;
ALTER TABLE u ALTER v SET NOT NULL;

-- A deferred check finds its row after later updates in place.
CREATE TABLE d (id int, k int UNIQUE DEFERRABLE, v int DEFAULT 0) USING walrec;
INSERT INTO d VALUES (1, 1), (2, 2), (3, 3);
UPDATE d SET k = k % 3 + 1;
BEGIN;
SET CONSTRAINTS ALL DEFERRED;
INSERT INTO d VALUES (4, 1);
UPDATE d SET v = 1 WHERE id = 4;
UPDATE d SET v = 2 WHERE id = 4;
COMMIT;
BEGIN;
SET CONSTRAINTS ALL DEFERRED;
UPDATE d SET k = 1 WHERE id = 1;
UPDATE d SET v = 1;
COMMIT;
BEGIN;
SET CONSTRAINTS ALL DEFERRED;
INSERT INTO d VALUES (4, 1), (5, 2);
UPDATE d SET v = 1;
UPDATE d SET k = 4 WHERE id = 4;
DELETE FROM d WHERE id = 5;
COMMIT;
SELECT * FROM d ORDER BY id;

-- An exclusion check tells its own row from others by TID.
CREATE TABLE x (id int, r int4range, v int DEFAULT 0,
                EXCLUDE USING gist (r WITH &&)) USING walrec;
INSERT INTO x VALUES (1, '[1,5)'), (2, '[5,9)');
BEGIN;
UPDATE x SET v = 1;
UPDATE x SET r = '[0,5)' WHERE id = 1;
UPDATE x SET v = 2;
INSERT INTO x VALUES (3, '[2,3)') ON CONFLICT DO NOTHING;
REINDEX TABLE x;
COMMIT;
UPDATE x SET r = '[4,9)' WHERE id = 2;
SELECT * FROM x ORDER BY id;

CREATE TABLE xd (id int, r int4range, v int DEFAULT 0) USING walrec;
BEGIN;
INSERT INTO xd VALUES (1, '[1,5)'), (2, '[5,9)');
UPDATE xd SET v = 1;
ALTER TABLE xd ADD EXCLUDE USING gist (r WITH &&) DEFERRABLE INITIALLY DEFERRED;
UPDATE xd SET r = '[1,7)' WHERE id = 1;
UPDATE xd SET v = 2;
UPDATE xd SET r = '[7,9)' WHERE id = 2;
UPDATE xd SET v = 3;
COMMIT;
BEGIN;
INSERT INTO xd VALUES (3, '[8,10)');
UPDATE xd SET v = 4;
COMMIT;
SELECT * FROM xd ORDER BY id;

SET client_min_messages = warning;
DROP SCHEMA constraints CASCADE;
