# A recheck passes another's update and comes to our own writes of the row. The last of them
# decides: the statement's own is skipped, a called function's is an error, a deletion is skipped.
# WALREC_TEST_AM=heap gives the same output.

setup
{
  SELECT set_config('default_table_access_method', amname, true) FROM pg_am WHERE amname = 'walrec';
  CREATE TABLE t (id int PRIMARY KEY, k int, v int);
  CREATE INDEX ON t (k);
  INSERT INTO t VALUES (1, 0, 0);
  CREATE FUNCTION write_row() RETURNS int LANGUAGE plpgsql AS $$
  DECLARE way text;
  BEGIN
    FOREACH way IN ARRAY string_to_array(current_setting('test.ways'), ',') LOOP
      CASE way
        WHEN 'in place' THEN UPDATE t SET v = v + 100;
        WHEN 'move' THEN UPDATE t SET k = k + 100;
        WHEN 'delete' THEN DELETE FROM t;
        WHEN 'lock' THEN PERFORM FROM t FOR UPDATE;
      END CASE;
    END LOOP;
    RETURN 1;
  END $$;
}
teardown { DROP TABLE t; DROP FUNCTION write_row; }

session other
setup               { BEGIN; }
step other_in_place { UPDATE t SET v = v + 1; }
step other_move     { UPDATE t SET k = k + 1; }
step commit         { COMMIT; }

# What the function does.
session own
step in_place      { SET test.ways = 'in place'; }
step move          { SET test.ways = 'move'; }
step delete        { SET test.ways = 'delete'; }
step lock          { SET test.ways = 'lock'; }
step mixed         { SET test.ways = 'move,in place,move,in place'; }
step mixed_delete  { SET test.ways = 'in place,move,in place,delete'; }

# The WITH query writes the row, then calls the function; the main query comes to the row last.
step after_in_place { WITH w AS (UPDATE t SET v = v + 10 RETURNING write_row() n)
                      UPDATE t SET v = v + 1000 FROM w WHERE id = n RETURNING t.*; }
step after_move     { WITH w AS (UPDATE t SET k = k + 10 RETURNING write_row() n)
                      DELETE FROM t USING w WHERE id = n RETURNING t.*; }

# Only the function writes before the main query.
step update_after   { UPDATE t SET v = v + 1000 WHERE id = (SELECT write_row()) RETURNING *; }
step lock_after     { SELECT * FROM t WHERE id = (SELECT write_row()) FOR UPDATE; }
step read           { SELECT * FROM t; }

permutation lock other_in_place after_in_place commit read
permutation in_place other_in_place after_in_place commit read
permutation move other_in_place after_in_place commit read
permutation delete other_in_place after_in_place commit read
permutation mixed other_in_place after_in_place commit read
permutation mixed_delete other_in_place after_in_place commit read
permutation lock other_in_place after_move commit read
permutation in_place other_in_place after_move commit read
permutation move other_in_place after_move commit read
permutation delete other_in_place after_move commit read
permutation in_place other_move after_in_place commit read
permutation mixed_delete other_move after_in_place commit read
permutation mixed other_move after_move commit read
permutation in_place other_in_place update_after commit read
permutation move other_in_place update_after commit read
permutation delete other_in_place update_after commit read
permutation mixed other_in_place lock_after commit read
permutation delete other_in_place lock_after commit read
