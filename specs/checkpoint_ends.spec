# A checkpoint that waits shows as a lock wait, can be cancelled, and is seen by the deadlock
# detector. One that would wait for its own transaction is refused.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, v int) USING walrec;
  CREATE TABLE plain (v int) USING heap;
  INSERT INTO t VALUES (1, 0), (2, 0);

  -- Returns once the signal has had its effect, so that the output has one order.
  CREATE PROCEDURE cancel_wait(name text) LANGUAGE plpgsql AS $$
  DECLARE
    waiter int = (SELECT pid FROM pg_stat_activity WHERE application_name = name);
  BEGIN
    PERFORM pg_cancel_backend(waiter);
    WHILE cardinality(pg_blocking_pids(waiter)) > 0 LOOP
      PERFORM pg_sleep(0.005);
    END LOOP;
  END $$;
}
teardown { DROP TABLE t, plain; DROP PROCEDURE cancel_wait; }

# Only the active transaction looks for deadlocks, so it is always the victim.
session active
setup           { SET deadlock_timeout = '10ms'; }
step begin      { BEGIN; UPDATE t SET v = 1 WHERE id = 1; }
step need_plain { LOCK plain; }
step commit     { COMMIT; }

session checkpointer
setup { SET application_name = 'walrec checkpoint caller'; SET deadlock_timeout = '1h'; }
step fuzzy             { SELECT FROM walrec_checkpoint('fuzzy'); }
step cache_consistent  { SELECT FROM walrec_checkpoint('cache_consistent'); }
step nonquiescent      { SELECT FROM walrec_checkpoint('nonquiescent'); }
step commit_consistent { SELECT FROM walrec_checkpoint('commit_consistent'); }
step impatient         { SET lock_timeout = '10ms'; }
step patient           { RESET lock_timeout; }
step hold_plain        { BEGIN; LOCK plain; }
step own_write         { BEGIN; UPDATE t SET v = 5 WHERE id = 2; }
step own_lock          { BEGIN; SELECT id FROM t WHERE id = 2 FOR SHARE; }
step own_savepoint     { BEGIN; SAVEPOINT s; }
step own_back          { ROLLBACK TO s; }
step own_commit        { COMMIT; }

session newcomer
setup           { SET application_name = 'walrec newcomer'; SET deadlock_timeout = '1h'; }
step write      { UPDATE t SET v = 9 WHERE id = 2; }
step write_both { BEGIN; LOCK plain; UPDATE t SET v = 9 WHERE id = 2; COMMIT; }

session operator
step waits
{
  SELECT a.application_name, l.locktype, l.mode, cardinality(pg_blocking_pids(pid)) AS blockers
  FROM pg_stat_activity a JOIN pg_locks l USING (pid)
  WHERE NOT granted AND datname = current_database() ORDER BY 1;
}
step cancel          { CALL cancel_wait('walrec checkpoint caller'); }
step cancel_newcomer { CALL cancel_wait('walrec newcomer'); }
step read            { SELECT * FROM t ORDER BY id; }

permutation begin commit_consistent write(commit_consistent) waits cancel commit read
permutation begin nonquiescent waits cancel commit nonquiescent
permutation begin commit_consistent write cancel_newcomer commit read
permutation begin impatient commit_consistent(*) patient write commit read

# Cancelled in a subtransaction, it lets writers go on although its transaction stays open.
permutation begin own_savepoint commit_consistent write(commit_consistent) cancel
  own_back own_commit commit read

# The caller holds a lock that an active transaction needs.
permutation begin hold_plain nonquiescent(need_plain) need_plain(*) commit own_commit read
permutation begin hold_plain commit_consistent(need_plain) need_plain(*) commit own_commit read

# A writer that the checkpoint holds up has such a lock.
permutation begin commit_consistent(need_plain) write_both(commit_consistent) need_plain(*) commit
  read

permutation own_write nonquiescent own_commit
permutation own_write commit_consistent write own_commit
permutation own_lock commit_consistent own_commit
permutation own_write fuzzy cache_consistent own_commit read
