# A statement that chose a row by its ctid waits for an update in place. An equality
# on ctid then no longer holds, as on heap; every other condition sees the row's
# place and its new values.

setup
{
  SET default_table_access_method = walrec;
  CREATE TABLE job (id int, state text, v int);
  INSERT INTO job VALUES (1, 'new', 0), (2, 'new', 0), (3, 'old', 0);
  CREATE TABLE picked AS SELECT ctid AS place, id FROM job WHERE state = 'new';
  CREATE INDEX ON picked (place);
  CREATE TABLE family (LIKE job);
  CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN RETURN coalesce(NEW, OLD); END';
  CREATE FUNCTION id_at(place tid) RETURNS int LANGUAGE sql
    AS 'SELECT id FROM job WHERE ctid BETWEEN place AND place AND ctid::text = place::text';
}
teardown { DROP TABLE job, picked, family; DROP FUNCTION pass, id_at; }

session other
step before  { CREATE TRIGGER early BEFORE UPDATE OR DELETE ON job
               FOR EACH ROW EXECUTE FUNCTION pass(); }
step inherit { ALTER TABLE job INHERIT family; }
step take    { BEGIN; UPDATE job SET state = 'taken', v = 1 WHERE id = 1; }
step commit  { COMMIT; }

session worker
setup { RESET ALL; }
step by_tid   { SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off; }
step by_hash  { SET enable_tidscan = off; SET enable_nestloop = off; SET enable_mergejoin = off; }
step by_merge { SET enable_tidscan = off; SET enable_nestloop = off; SET enable_hashjoin = off; }
step by_loop  { SET enable_tidscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;
                SET enable_material = off; SET enable_seqscan = off; }

step in_list  { UPDATE job SET v = v + 10
                WHERE ctid IN (SELECT ctid FROM job WHERE state = 'new' LIMIT 2) RETURNING *; }
step in_array { DELETE FROM job
                WHERE ctid = ANY (ARRAY(SELECT ctid FROM job WHERE state = 'new')) RETURNING *; }
step either   { UPDATE job SET v = v + 10 WHERE ctid = '(0,1)' OR ctid = '(0,2)' RETURNING *; }
step joined   { UPDATE job SET v = v + 10 FROM picked WHERE place = job.ctid RETURNING job.*; }
step in_with  { WITH gone AS (DELETE FROM job WHERE ctid IN (SELECT place FROM picked))
                SELECT 1 AS one; }
step parent   { UPDATE family SET v = v + 10 WHERE ctid IN (SELECT place FROM picked) RETURNING *; }
step locking  { SELECT * FROM job WHERE ctid IN (SELECT place FROM picked) FOR UPDATE; }
step merge    { MERGE INTO job USING picked ON job.ctid = place WHEN MATCHED THEN UPDATE SET v = 10
                WHEN NOT MATCHED THEN INSERT VALUES (picked.id + 10, 'again', 0); }
step or_in    { DELETE FROM job WHERE id < 0 OR ctid IN (SELECT place FROM picked) RETURNING *; }
step or_exist { DELETE FROM job WHERE id < 0 OR EXISTS (SELECT FROM picked WHERE place = job.ctid
                OFFSET 0) RETURNING *; }
step as_text  { DELETE FROM job WHERE ctid::text IN (SELECT place::text FROM picked) RETURNING *; }
step as_row   { DELETE FROM job WHERE ROW(id, ctid) = ANY (ARRAY(SELECT ROW(id, place) FROM picked))
                RETURNING *; }
step same     { DELETE FROM job USING picked WHERE job.ctid IS NOT DISTINCT FROM place
                RETURNING job.*; }
step lock_txt { SELECT * FROM job WHERE ctid::text IN (SELECT place::text FROM picked) FOR UPDATE; }
step lock_or  { SELECT * FROM job WHERE id < 0 OR ctid IN (SELECT place FROM picked) FOR UPDATE; }

step by_block { UPDATE job SET v = v + 10 WHERE (ctid::text::point)[0] = 0 AND id = 1
                RETURNING *, id_at(ctid); }
step in_range { UPDATE job SET v = v + 10 WHERE ctid BETWEEN '(0,1)' AND '(0,100)' AND id < 3
                RETURNING *; }
step if_new   { UPDATE job SET v = v + 10 WHERE ctid < '(1,0)' AND state = 'new' RETURNING *; }
step or_id    { UPDATE job SET v = v + 10 WHERE ctid = '(0,3)' OR id = 1 RETURNING *; }
step not_in   { DELETE FROM job WHERE ctid NOT IN (SELECT '(0,2)'::tid) RETURNING *; }
step of_other { UPDATE job SET v = job.v + 10 FROM job b WHERE b.ctid = '(0,1)' AND b.id = job.id
                RETURNING job.*; }
step kept     { SELECT job.* FROM job LEFT JOIN picked ON place = job.ctid WHERE job.id = 1
                FOR UPDATE OF job; }
step both     { SELECT a.* FROM job a JOIN job b ON a.ctid = b.ctid WHERE a.id = 1 FOR UPDATE; }
step locked   { WITH l AS (SELECT ctid AS place, * FROM job WHERE id = 1 FOR UPDATE)
                SELECT state, id_at(place) FROM l; }
step returned { UPDATE job SET v = v + 10 WHERE id = 1 RETURNING state, id_at(ctid); }
step read     { SELECT * FROM job ORDER BY id; }

# Row 1 is left alone.
permutation by_tid take in_list commit
permutation by_hash take in_list commit
permutation by_merge take in_list commit
permutation by_loop take in_list commit
permutation before by_hash take in_list commit
permutation by_tid take in_array commit
permutation before by_tid take in_array commit
permutation by_hash take in_array commit
permutation by_tid take either commit
permutation by_hash take either commit
permutation by_tid take joined commit
permutation by_loop take joined commit
permutation take in_with commit read
permutation inherit by_hash take parent commit
permutation inherit by_tid take parent commit
permutation by_tid take locking commit
permutation by_hash take locking commit
permutation by_hash take merge commit read
permutation before by_tid take merge commit read
permutation take or_in commit
permutation before take or_in commit
permutation take or_exist commit
permutation by_merge take as_text commit
permutation take as_row commit
permutation take same commit
permutation take lock_txt commit

# Heap leaves it alone here too, where walrec cannot tell.
permutation take lock_or commit

# Its new values decide.
permutation take by_block commit
permutation before take or_id commit
permutation by_tid take in_range commit
permutation by_hash take in_range commit
permutation before by_tid take if_new commit
permutation take or_id commit
permutation take not_in commit
permutation take of_other commit
permutation by_hash take kept commit
permutation by_hash take both commit
permutation take locked commit
permutation before take returned commit
