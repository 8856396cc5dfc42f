-- A deferred trigger's NEW is the row as COPY FREEZE loaded it, whatever the transaction does to
-- the row later.
CREATE TABLE frozen_load (id int, v int) USING walrec;
CREATE FUNCTION show_loaded() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE NOTICE 'loaded %', NEW;
    RETURN NULL;
END $$;
CREATE CONSTRAINT TRIGGER loaded AFTER INSERT ON frozen_load DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION show_loaded();

BEGIN;
TRUNCATE frozen_load;
COPY frozen_load FROM STDIN (FREEZE);
1	1
2	1
3	1
4	1
\.
UPDATE frozen_load SET v = 2 WHERE id = 1;
SELECT FROM frozen_load WHERE id = 2 FOR UPDATE;
UPDATE frozen_load SET v = v + 1 WHERE id <= 2;
DELETE FROM frozen_load WHERE id = 3;
COMMIT;
SELECT * FROM frozen_load ORDER BY id;

DROP TABLE frozen_load;
DROP FUNCTION show_loaded;
