-- Who may take a checkpoint, and who may see row data through the log.
CREATE SCHEMA inspect_privileges;
SET search_path = inspect_privileges, public;
\pset format unaligned

-- Redo needs the log from here on, so none of it is discarded under the test.
SELECT FROM walrec_checkpoint('commit_consistent');

CREATE ROLE regress_walrec_reader;
GRANT USAGE ON SCHEMA inspect_privileges TO regress_walrec_reader;

CREATE TABLE t (id int, secret text) USING walrec;
SELECT insert_lsn AS start FROM walrec_stats \gset
INSERT INTO t VALUES (1, 'old secret');
UPDATE t SET secret = 'new secret';
PREPARE changes AS
  SELECT description, before, after FROM walrec_log(:'start') WHERE type = 'UPDATE';

-- Without a grant: the views, which hold no row data, and nothing else.
SET ROLE regress_walrec_reader;
SELECT (SELECT count(*) FROM walrec_stats) AS stats,
       (SELECT count(*) FROM walrec_last_recovery) AS last_recovery,
       (SELECT count(*) FROM walrec_transactions WHERE state = 'active') AS active,
       (SELECT count(*) FROM walrec_dirty_pages WHERE block < 0) AS dirty_pages,
       (SELECT count(*) FROM walrec_recovery_trace WHERE step < 0) AS trace;
EXECUTE changes;
SELECT * FROM walrec_log_outline();
SELECT * FROM walrec_row_history('t', '(0,1)');
SELECT * FROM walrec_page('t', 0);
SELECT * FROM walrec_verify('t');
SELECT walrec_checkpoint();
SELECT walrec_arm_point('commit-before', 'off');
RESET ROLE;

-- The functions alone show what happened, but no value; nor does a grant on another column.
GRANT EXECUTE ON FUNCTION walrec_log, walrec_row_history, walrec_page TO regress_walrec_reader;
GRANT SELECT (id) ON t TO regress_walrec_reader;
SET ROLE regress_walrec_reader;
EXECUTE changes;
SELECT * FROM walrec_row_history('t', '(0,1)');
SELECT * FROM walrec_page('t', 0);
RESET ROLE;

GRANT SELECT ON t TO regress_walrec_reader;
SET ROLE regress_walrec_reader;
EXECUTE changes;
SELECT data FROM walrec_row_history('t', '(0,1)');
SELECT slots FROM walrec_page('t', 0);
SELECT * FROM walrec_verify('t');
RESET ROLE;

-- The log cannot apply a policy, so row-level security hides every value.
ALTER TABLE t ENABLE ROW LEVEL SECURITY;
CREATE POLICY others ON t USING (id <> 1);
SET ROLE regress_walrec_reader;
EXECUTE changes;
SELECT data FROM walrec_row_history('t', '(0,1)');
SELECT slots, slot_details::text LIKE '%secret%' AS shows_data FROM walrec_page('t', 0);
RESET ROLE;

GRANT pg_checkpoint TO regress_walrec_reader;
SET ROLE regress_walrec_reader;
SELECT mode, walrec_checkpoint(mode) > :'start' AS taken
FROM unnest('{fuzzy, nonquiescent, cache_consistent, commit_consistent}'::text[]) mode;
SELECT walrec_checkpoint('sharp');
SELECT walrec_checkpoint('');
SELECT walrec_checkpoint(NULL);
SET walrec.commit_policy = force;
SET walrec.commit_policy = steal;
RESET ROLE;

SET client_min_messages = warning;
DROP SCHEMA inspect_privileges CASCADE;
DROP OWNED BY regress_walrec_reader;
DROP ROLE regress_walrec_reader;
