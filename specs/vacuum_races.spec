# VACUUM and ANALYZE beside open transactions, and what index-only scans make
# of the visibility map afterwards.

setup
{
  CREATE TABLE t (id int PRIMARY KEY, v int) USING walrec WITH (autovacuum_enabled = off);
  INSERT INTO t SELECT i, 1 FROM generate_series(1, 1000) i;
}
teardown { DROP TABLE t; }

session reader
setup          { SET enable_seqscan = off; SET enable_bitmapscan = off; }
step snapshot  { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step keys      { SELECT count(*), sum(id) FROM t WHERE id > 0; }
step values    { SELECT count(*), sum(v) FROM t WHERE id > 0; }
step end       { COMMIT; }

session scanner
step sequential { SELECT count(*), sum(v) FROM t; }
step declare   { BEGIN; DECLARE c CURSOR FOR SELECT v FROM t; FETCH c; }
step finish    { MOVE 997 IN c; FETCH ALL FROM c; COMMIT; }

session writer
step begin     { BEGIN; }
step in_place  { UPDATE t SET v = v + 1; }
step delete    { DELETE FROM t WHERE id > 500; }
step insert    { INSERT INTO t SELECT i, 1 FROM generate_series(2001, 2500) i; }
step rollback  { ROLLBACK; }

session upkeep
step vacuum    { VACUUM (TRUNCATE off) t; }
step analyze   { ANALYZE t;
                 SELECT reltuples, most_common_vals FROM pg_class, pg_stats
                 WHERE oid = 't'::regclass AND tablename = 't' AND attname = 'v'; }

# A page may stay all-visible under an update in place: that vouches for the
# index entries, not for the other columns.
permutation vacuum snapshot in_place keys values end values
permutation vacuum begin in_place sequential values vacuum rollback sequential

permutation vacuum snapshot delete insert vacuum keys end vacuum keys
permutation vacuum begin delete insert vacuum keys rollback vacuum keys

# Freed slots get new rows, and the old index entries do not lead to them.
permutation delete vacuum insert keys values

# A scan that is paused on a page while that page changes.
permutation declare in_place delete vacuum insert finish

# ANALYZE does not sample what is uncommitted.
permutation begin in_place delete analyze rollback
