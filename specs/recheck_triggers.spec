# After a recheck, OLD is the version that was replaced: not the one in the
# statement's snapshot, and not the new one at the same TID.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, k int, v int) USING walrec;
  CREATE INDEX ON t (k);
  INSERT INTO t VALUES (1, 0, 10);
  CREATE FUNCTION show_row() RETURNS trigger LANGUAGE plpgsql AS $$
  BEGIN
    RAISE NOTICE '% %: % -> %', TG_WHEN, TG_OP, OLD, NEW;
    RETURN coalesce(NEW, OLD);
  END $$;
  CREATE FUNCTION show_old() RETURNS trigger LANGUAGE plpgsql AS $$
  BEGIN
    RAISE NOTICE 'old table: %', (SELECT string_agg(o::text, ' ') FROM old_rows o);
    RETURN NULL;
  END $$;
}
teardown { DROP TABLE t; DROP FUNCTION show_row, show_old; }

session first
setup           { SET client_min_messages = warning; }
step before     { CREATE TRIGGER early BEFORE UPDATE OR DELETE ON t
                  FOR EACH ROW EXECUTE FUNCTION show_row(); }
step after      { CREATE CONSTRAINT TRIGGER late AFTER UPDATE OR DELETE ON t
                  INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION show_row(); }
step transition { CREATE TRIGGER updates AFTER UPDATE ON t REFERENCING OLD TABLE old_rows
                  EXECUTE FUNCTION show_old();
                  CREATE TRIGGER deletes AFTER DELETE ON t REFERENCING OLD TABLE old_rows
                  EXECUTE FUNCTION show_old(); }
step in_place   { BEGIN; UPDATE t SET v = v + 1; }
step commit     { COMMIT; }
step rollback   { ROLLBACK; }

session second
step add        { UPDATE t SET v = v + 100; }
step add_if_10  { UPDATE t SET v = v + 100 WHERE v = 10; }
step move       { UPDATE t SET k = 1; }
step remove     { DELETE FROM t; }
step upsert     { INSERT INTO t VALUES (1, 0, 0) ON CONFLICT (id) DO UPDATE SET v = t.v + 100; }
step merge      { MERGE INTO t USING (VALUES (1)) s (id) ON t.id = s.id
                  WHEN MATCHED THEN UPDATE SET v = v + 100; }
step begin      { BEGIN; }
step end        { COMMIT; }

permutation after in_place add commit
permutation after in_place add rollback
permutation after in_place move commit
permutation after in_place remove commit
permutation after in_place merge commit
permutation after in_place upsert commit
permutation before after in_place add commit
permutation before after in_place add_if_10 commit
permutation before after in_place remove commit
permutation before after in_place upsert commit
permutation transition in_place add commit
permutation transition in_place move commit
permutation transition in_place remove commit

# The event outlives the recheck and two more writes.
permutation after in_place begin add commit add remove end
