# Which of the four row lock modes each lock and each kind of write keeps out.
# A write's mode depends on the key columns, not on whether the row moves.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, k int, v text) USING walrec;
  CREATE INDEX ON t (k);
  INSERT INTO t VALUES (1, 0, '');
  CREATE FUNCTION available() RETURNS text LANGUAGE plpgsql AS $$
  DECLARE mode text; modes text[];
  BEGIN
    FOREACH mode IN ARRAY ARRAY['KEY SHARE', 'SHARE', 'NO KEY UPDATE', 'UPDATE'] LOOP
      BEGIN
        EXECUTE format('SELECT FROM t FOR %s NOWAIT', mode);
        modes := modes || mode;
        RAISE EXCEPTION 'release the lock';
      EXCEPTION WHEN lock_not_available OR raise_exception THEN NULL;
      END;
    END LOOP;
    RETURN coalesce(array_to_string(modes, ', '), 'none');
  END $$;
}
teardown { DROP TABLE t; DROP FUNCTION available; }

session holder
setup              { BEGIN; }
step key_share     { SELECT id FROM t FOR KEY SHARE; }
step share         { SELECT id FROM t FOR SHARE; }
step no_key_update { SELECT id FROM t FOR NO KEY UPDATE; }
step for_update    { SELECT id FROM t FOR UPDATE; }
step in_place      { UPDATE t SET v = 'x'; }
step same_key      { UPDATE t SET id = id; }
step move          { UPDATE t SET k = k + 1; }
step rekey         { UPDATE t SET id = 2; }
step delete        { DELETE FROM t; }
step savepoint     { SAVEPOINT s; }
step rollback_to   { ROLLBACK TO s; }
step release       { RELEASE s; }
step commit        { COMMIT; }

session sharer
step other_key_share { BEGIN; SELECT id FROM t FOR KEY SHARE; }
step other_share     { BEGIN; SELECT id FROM t FOR SHARE; }
step other_rollback  { ROLLBACK; }
step other_commit    { COMMIT; }

session prober
step probe { SELECT available(); }

permutation key_share probe share probe no_key_update probe for_update probe commit probe
permutation in_place probe same_key probe move probe commit
permutation rekey probe commit
permutation delete probe commit

# A weaker lock or write does not replace a stronger one.
permutation for_update key_share probe in_place probe commit

# A savepoint takes back its own locks and no others.
permutation key_share savepoint for_update probe rollback_to probe commit
permutation share savepoint in_place move probe rollback_to probe commit
permutation in_place savepoint delete rollback_to probe commit
permutation savepoint for_update release probe commit
permutation savepoint share rollback_to probe commit

# Holders leave in any order.
permutation share other_share commit probe other_commit probe
permutation share other_key_share commit probe other_rollback probe
permutation share other_share other_rollback probe commit probe

# Undoing a write keeps a lock that was stacked on top of it.
permutation savepoint in_place other_key_share rollback_to commit probe other_commit
permutation savepoint move other_key_share rollback_to commit probe other_commit

# A lock follows the row, whether it came before or after the move.
permutation other_key_share in_place move move commit probe other_commit probe
permutation move in_place move other_key_share commit probe other_commit probe
