# At READ COMMITTED, once a change of key has outdated the version that KEY SHARE asked for, it
# takes the newest one, and waits for any update of that. WALREC_TEST_AM=heap gives the same output.

setup
{
  SELECT set_config('default_table_access_method', amname, true) FROM pg_am WHERE amname = 'walrec';
  CREATE TABLE t (id int PRIMARY KEY, v int, hashed int);
  CREATE INDEX ON t USING hash (hashed);
  INSERT INTO t VALUES (1, 0, 0);
}
teardown { DROP TABLE t; }

session writer
step begin    { BEGIN; }
step lock     { SELECT v FROM t FOR UPDATE; }
step rekey    { UPDATE t SET id = id + 1; }
step in_place { UPDATE t SET v = v + 1; }
step many     { DO $$ BEGIN FOR i IN 1..30 LOOP UPDATE t SET v = v + 1; END LOOP; END $$; }
step move     { UPDATE t SET hashed = hashed + 1; }
step commit   { COMMIT; }

session reader
setup          { BEGIN; }
step key_share { SELECT * FROM t FOR KEY SHARE; }
step declare   { DECLARE c CURSOR FOR SELECT * FROM t FOR KEY SHARE; }
step fetch     { FETCH c; }
teardown       { ROLLBACK; }

permutation begin rekey key_share in_place in_place commit
permutation begin rekey key_share move in_place commit
permutation begin lock in_place key_share in_place commit
permutation declare rekey many fetch
permutation declare rekey begin in_place fetch commit

# Without a change of key it keeps the version that it asked for.
permutation declare in_place move fetch
