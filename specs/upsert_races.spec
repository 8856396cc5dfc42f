# ON CONFLICT works on the latest version, which its snapshot may not see.

setup
{
  CREATE TABLE t (id int, k int, v int) USING walrec;
  -- Checking for a conflict evaluates the index expression once and inserting
  -- evaluates it again, so a backend can be held between the two.
  CREATE FUNCTION held(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
  BEGIN
    IF current_setting('test.calls', true) = '0' THEN
      PERFORM set_config('test.calls', '1', true);
    ELSIF current_setting('test.calls', true) = '1' THEN
      PERFORM pg_advisory_xact_lock_shared(1);
    END IF;
    RETURN $1;
  END $$;
  CREATE UNIQUE INDEX ON t (held(id));
  CREATE INDEX ON t (k);
  INSERT INTO t VALUES (1, 0, 0);
}
teardown { DROP TABLE t; DROP FUNCTION held; }

session first
step begin    { BEGIN; }
step in_place { UPDATE t SET v = v + 1; }
step move     { UPDATE t SET k = k + 1; }
step delete   { DELETE FROM t; }
step insert   { INSERT INTO t VALUES (2, 0, 1); }
step lock     { SELECT id FROM t FOR SHARE; }
step commit   { COMMIT; }
step rollback { ROLLBACK; }
step close    { SELECT pg_advisory_lock(1); }
step open     { SELECT pg_advisory_unlock(1); }

session second
step upsert   { INSERT INTO t VALUES (1, 0, 50) ON CONFLICT (held(id))
                DO UPDATE SET v = t.v + 100 RETURNING *; }
step if_zero  { INSERT INTO t VALUES (1, 0, 50) ON CONFLICT (held(id))
                DO UPDATE SET v = t.v + 100 WHERE t.v = 0 RETURNING *; }
step twice    { INSERT INTO t VALUES (1, 0, 50), (1, 0, 60) ON CONFLICT (held(id))
                DO UPDATE SET v = t.v + 100; }
step ignore   { INSERT INTO t VALUES (1, 0, 50) ON CONFLICT DO NOTHING RETURNING *; }
step upsert_2 { INSERT INTO t VALUES (2, 0, 50) ON CONFLICT (held(id))
                DO UPDATE SET v = t.v + 100 RETURNING *; }
step slowly   { BEGIN; SET LOCAL test.calls = 0; }
step end      { COMMIT; }
step read     { SELECT * FROM t ORDER BY id; }

permutation begin in_place upsert commit
permutation begin in_place upsert rollback
permutation begin in_place move in_place upsert commit
permutation begin in_place if_zero commit
permutation begin in_place twice commit
permutation begin delete upsert commit
permutation begin delete ignore rollback
permutation begin lock ignore upsert in_place commit
permutation begin lock upsert delete commit
permutation begin insert upsert_2 in_place commit read
permutation begin insert upsert_2 rollback

# The speculative row loses the race and is taken back inside a transaction
# that goes on to commit, so it must not be seen even before that.
permutation close slowly upsert_2 insert open read end read
