# Snapshots of different ages each find their own version on a row's chain, by
# every kind of scan, and neither VACUUM nor a checkpoint takes it away.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, v text, big text) USING walrec;
  ALTER TABLE t ALTER big SET STORAGE external;
  INSERT INTO t SELECT i, 'a', repeat('a', 5000) FROM generate_series(1, 4) i;
  CREATE FUNCTION seen(OUT scan text, OUT rows text) RETURNS SETOF record
  LANGUAGE plpgsql SET jit = off SET enable_seqscan = off AS $$
  DECLARE scans text[] := ARRAY['seqscan', 'indexscan', 'bitmapscan'];
  BEGIN
    FOREACH scan IN ARRAY scans LOOP
      PERFORM set_config('enable_' || s, (s = scan)::text, true)
        FROM unnest(scans) s;
      EXECUTE $q$ SELECT string_agg(concat(id, ':', v, '/', right(big, 1)), ' ' ORDER BY id)
                  FROM t WHERE id > 0 $q$ INTO rows;
      RETURN NEXT;
    END LOOP;
  END $$;
}
teardown { DROP TABLE t; DROP FUNCTION seen; }

session older
step older_begin { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step older_read  { SELECT * FROM seen(); }
teardown         { ROLLBACK; }

session newer
step newer_begin { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step newer_read  { SELECT * FROM seen(); }
teardown         { ROLLBACK; }

session writer
step begin    { BEGIN; }
step grow     { UPDATE t SET v = v || 'b'; }
step retoast  { UPDATE t SET big = repeat('c', 5000), v = NULL WHERE id = 1; }
step move     { UPDATE t SET id = 20 WHERE id = 2; }
step reinsert { DELETE FROM t WHERE id = 3; INSERT INTO t VALUES (3, 'new', 'n'); }
step lock     { DO $$ BEGIN PERFORM FROM t FOR SHARE; END $$; }
step many     { DO $$ BEGIN FOR i IN 1..100 LOOP
                  BEGIN UPDATE t SET v = i WHERE id = 4; EXCEPTION WHEN OTHERS THEN RAISE; END;
                END LOOP; END $$; }
step commit   { COMMIT; }
step rollback { ROLLBACK; }
step vacuum   { VACUUM (FREEZE) t; }
step flush    { CHECKPOINT; }
step read     { SELECT * FROM seen(); }

permutation older_begin grow lock newer_begin retoast move reinsert many vacuum flush
  older_read newer_read read

# A writer that was running when the snapshot was taken stays invisible, with
# more subtransactions than a snapshot lists.
permutation begin grow move many older_begin older_read commit newer_begin vacuum
  older_read newer_read

# A rolled-back version in the middle of the chain.
permutation older_begin grow begin retoast move reinsert newer_begin rollback grow vacuum
  older_read newer_read read
