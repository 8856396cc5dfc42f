# A recheck takes the latest version of the locked row but, for every other
# table of the join, fetches by TID the version that the statement saw.

setup
{
  CREATE TABLE account (id int PRIMARY KEY, v int) USING walrec;
  CREATE TABLE rate (id int PRIMARY KEY, r int) USING walrec;
  INSERT INTO account VALUES (1, 10), (2, 20);
  INSERT INTO rate VALUES (1, 2);
  CREATE FUNCTION gate() RETURNS bool LANGUAGE sql
    AS 'SELECT pg_advisory_xact_lock_shared(1); SELECT true';
}
teardown { DROP TABLE account, rate; DROP FUNCTION gate; }

session other
step begin       { BEGIN; }
step accounts    { UPDATE account SET v = v + 1; }
step change_rate { UPDATE rate SET r = 1000; }
step delete_rate { DELETE FROM rate; }
step commit      { COMMIT; }
step close       { SELECT pg_advisory_lock(1); }
step open        { SELECT pg_advisory_unlock(1); }

session joiner
step apply     { UPDATE account a SET v = v * r FROM rate WHERE a.id = rate.id RETURNING v, r; }
step self_join { UPDATE account a SET v = a.v + b.v FROM account b
                 WHERE a.id = 1 AND b.id = 1 RETURNING a.v, b.v AS seen; }
step subquery  { UPDATE account SET v = v + (SELECT sum(v) FROM account) WHERE id = 1 RETURNING v; }
step lock_one  { SELECT v, r FROM account a JOIN rate USING (id) FOR UPDATE OF a; }
step lock_both { SELECT v, r FROM account a JOIN rate USING (id) FOR UPDATE; }
step gated     { UPDATE account a SET v = v * r FROM rate
                 WHERE a.id = rate.id AND (SELECT gate()) RETURNING v, r; }
step declare   { BEGIN; DECLARE c CURSOR FOR
                 SELECT v, r FROM account a JOIN rate USING (id) FOR UPDATE OF a; }
step fetch     { FETCH c; }
step current   { UPDATE account SET v = v + 100 WHERE CURRENT OF c RETURNING v; COMMIT; }
step declare_plain { BEGIN; DECLARE c CURSOR FOR SELECT v FROM account WHERE id = 1; }

permutation begin accounts change_rate apply commit
permutation begin accounts delete_rate apply commit
permutation begin accounts self_join commit
permutation begin accounts subquery commit
permutation begin accounts change_rate lock_one commit
permutation begin accounts change_rate lock_both commit

# The writers committed before the row was reached, so there is no wait.
permutation close gated accounts accounts change_rate open
permutation declare accounts change_rate fetch current

# WHERE CURRENT OF on a cursor that does not lock.
permutation declare_plain fetch accounts current
