# MERGE under REPEATABLE READ, on a row that was updated after the snapshot. Older minor
# releases of the server do not refuse that, so the test is that heap and walrec agree.

setup
{
  CREATE TABLE on_heap (id int PRIMARY KEY, v int) USING heap;
  CREATE TABLE on_walrec (id int PRIMARY KEY, v int) USING walrec;
  INSERT INTO on_heap VALUES (1, 10);
  INSERT INTO on_walrec VALUES (1, 10);
  CREATE FUNCTION outcome(target regclass) RETURNS text LANGUAGE plpgsql AS $$
  DECLARE
    result text;
  BEGIN
    EXECUTE format('MERGE INTO %s t USING (VALUES (1)) s (id) ON t.id = s.id
                    WHEN MATCHED THEN UPDATE SET v = v + 100', target);
    EXECUTE format('SELECT max(v) FROM %s', target) INTO result;
    RETURN result;
  EXCEPTION WHEN serialization_failure THEN
    RETURN 'refused';
  END $$;
}
teardown { DROP FUNCTION outcome; DROP TABLE on_heap, on_walrec; }

session reader
setup         { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step merge    { SELECT outcome('on_walrec') = outcome('on_heap') AS agree; }
teardown      { ROLLBACK; }

session writer
step in_place { UPDATE on_heap SET v = v + 1; UPDATE on_walrec SET v = v + 1; }

permutation in_place merge
