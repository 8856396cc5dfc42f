# An update stores and frees out-of-line values only once it holds the row, so
# losing a race leaks no value and frees none that is still in use.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, v int, big text) USING walrec;
  ALTER TABLE t ALTER big SET STORAGE external;
  INSERT INTO t VALUES (1, 0, repeat('a', 9000));
  CREATE FUNCTION stored_values() RETURNS bigint LANGUAGE plpgsql AS $$
  DECLARE n bigint;
  BEGIN
    EXECUTE format('SELECT count(DISTINCT chunk_id) FROM %s',
      (SELECT reltoastrelid::regclass FROM pg_class WHERE oid = 't'::regclass)) INTO n;
    RETURN n;
  END $$;
}
teardown { DROP TABLE t; DROP FUNCTION stored_values; }

session first
setup           { BEGIN; }
step in_place   { UPDATE t SET v = 1; }
step replace    { UPDATE t SET big = repeat('b', 9000); }
step delete     { DELETE FROM t; }
step commit     { COMMIT; }
step rollback   { ROLLBACK; }

session second
step overwrite  { UPDATE t SET big = repeat('c', 9000) WHERE v = 0; }
step append     { UPDATE t SET big = big || 'c'; }
step keep       { UPDATE t SET v = 2; }
step remove     { DELETE FROM t; }
step read       { SELECT stored_values(), (SELECT left(big, 1) || right(big, 1) FROM t) AS ends; }

permutation in_place overwrite commit read
permutation delete overwrite commit read
permutation replace overwrite commit read
permutation replace append commit read
permutation replace append rollback read
permutation replace keep commit read
permutation replace remove commit read
