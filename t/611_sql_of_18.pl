# What PostgreSQL 18 added that reaches a table access method, beside heap.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::BesideHeap qw(like_heap);
use Walrec::Cluster;
use Walrec::Trouble qw(log_position log_since);

plan skip_all => 'needs PostgreSQL 18' if Walrec::Cluster::server_version() < 18;

my $node = Walrec::Cluster->create('main', settings => { autovacuum => 'off' });
$node->session->run('CREATE EXTENSION btree_gist');

my $RETURNING = <<'SCRIPT';
ALTER TABLE t ALTER note SET STORAGE external
INSERT INTO t SELECT i, i, 'n' FROM generate_series(1, 9) i RETURNING old, new
UPDATE t SET v = v + 100 RETURNING old, new
UPDATE t SET note = repeat('long', 2000) WHERE id < 3 RETURNING old.note, md5(new.note)
UPDATE t SET note = 'short' WHERE id = 1 RETURNING md5(old.note), new.note
UPDATE t SET id = id + 100 WHERE id IN (2, 3) RETURNING old.id, md5(old.note), new.id
BEGIN; UPDATE t SET v = 1 WHERE id < 9; SAVEPOINT s; UPDATE t SET v = 2 WHERE id < 9; ROLLBACK TO s
UPDATE t SET v = v + 2 WHERE id < 9 RETURNING old, new
DELETE FROM t WHERE id = 8 RETURNING old, new
COMMIT
WITH u AS (UPDATE t SET v = -v RETURNING old.id, old.v AS was, new.v)
  SELECT u.*, t.v FROM u JOIN t USING (id)
INSERT INTO t VALUES (4, 40), (8, 80) ON CONFLICT (id) DO UPDATE SET v = t.v + excluded.v
  RETURNING old, new
MERGE INTO t USING (VALUES (4), (5), (9), (20)) s (id) ON t.id = s.id
  WHEN MATCHED AND t.id = 9 THEN DELETE
  WHEN MATCHED AND t.id = 5 THEN UPDATE SET id = 105
  WHEN MATCHED THEN UPDATE SET v = 0
  WHEN NOT MATCHED THEN INSERT VALUES (s.id) RETURNING merge_action(), old, new
2> BEGIN; UPDATE t SET v = 1000 WHERE id IN (4, 6); UPDATE t SET v = v + 1 WHERE id = 4
waits> UPDATE t SET v = v * 2 WHERE id IN (1, 4, 6) RETURNING old, new
2> COMMIT
2> BEGIN; UPDATE t SET v = 7 WHERE id = 4
waits> UPDATE t SET id = 104 WHERE id = 4 RETURNING old, new
2> COMMIT
2> BEGIN; UPDATE t SET v = 8 WHERE id = 6
waits> DELETE FROM t WHERE id = 6 RETURNING old, new
2> COMMIT
2> BEGIN; UPDATE t SET v = 9 WHERE id = 7
waits> INSERT INTO t VALUES (7, 1) ON CONFLICT (id) DO UPDATE SET v = t.v + 1 RETURNING old, new
2> COMMIT
2> BEGIN; UPDATE t SET v = 11 WHERE id = 7
waits> MERGE INTO t USING (VALUES (7)) s (id) ON t.id = s.id
  WHEN MATCHED THEN UPDATE SET v = v + 1 RETURNING old, new
2> COMMIT
2> BEGIN; UPDATE t SET v = 13 WHERE id = 7
waits> UPDATE t SET v = v + 1 WHERE id = 7 RETURNING old, new
2> ROLLBACK
BEGIN; CREATE TEMPORARY TABLE writer AS SELECT xmin::text AS xid FROM t WHERE id = 7
UPDATE t SET v = 0 WHERE id = 7
  RETURNING old.xmin::text = (TABLE writer), new.xmin = pg_current_xact_id()::xid
DROP TABLE writer; COMMIT
SELECT id, v, md5(note) FROM t
SCRIPT

my $TABLE = 'CREATE TABLE t (id int PRIMARY KEY, v int, note text)';
my $PARTITIONS = <<"SCRIPT";
$TABLE PARTITION BY RANGE (id)
CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (100)
CREATE TABLE high PARTITION OF t DEFAULT
SCRIPT
my $TRIGGERS = <<'SCRIPT';
CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS
  'BEGIN IF TG_OP = ''DELETE'' THEN RETURN OLD; END IF; NEW.v := NEW.v + 1; RETURN NEW; END'
CREATE TRIGGER early BEFORE UPDATE OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION pass()
CREATE TRIGGER late AFTER UPDATE OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION pass()
SCRIPT
like_heap($node, 'RETURNING OLD and NEW', "$TABLE\n$RETURNING");
like_heap($node, 'with row triggers', "$TABLE\n$TRIGGERS$RETURNING");

# A partitioned table cannot return system columns for every statement.
like_heap($node, 'across partitions',
    $PARTITIONS . $RETURNING =~ s/BEGIN; CREATE TEMP.*COMMIT\n//sr);

like_heap($node, 'virtual generated columns', <<'SCRIPT');
CREATE TABLE t (id int PRIMARY KEY, twice int GENERATED ALWAYS AS (v * 2) VIRTUAL NOT NULL, v int,
  CHECK (twice < 1000))
INSERT INTO t (id, v) SELECT i, i FROM generate_series(1, 9) i RETURNING *
UPDATE t SET v = v + twice WHERE twice > 10 RETURNING old.twice, new.twice
23514> UPDATE t SET v = 500
23502> UPDATE t SET v = NULL
ALTER TABLE t DROP CONSTRAINT t_twice_check,
  ADD label text GENERATED ALWAYS AS ('row ' || id::text) VIRTUAL
ALTER TABLE t ALTER label SET EXPRESSION AS ('number ' || id::text)
2> BEGIN; UPDATE t SET v = 100 WHERE id < 3
waits> SELECT * FROM t WHERE twice < 8 FOR UPDATE
2> COMMIT
VACUUM FULL ANALYZE t
TABLE t
SCRIPT

like_heap($node, 'WITHOUT OVERLAPS and PERIOD', <<'SCRIPT');
CREATE TABLE price (id int, during int4range, v int, PRIMARY KEY (id, during WITHOUT OVERLAPS))
CREATE TABLE sale (id int, during int4range, FOREIGN KEY (id, PERIOD during) REFERENCES price)
INSERT INTO price VALUES (1, '[0,10)', 1), (1, '[10,20)', 2), (2, '[0,20)', 3)
23P01> INSERT INTO price VALUES (1, '[5,15)', 4)
INSERT INTO price VALUES (1, '[5,15)', 4), (3, '[0,1)', 5) ON CONFLICT DO NOTHING RETURNING *
23P01> UPDATE price SET during = '[0,11)' WHERE v = 1
INSERT INTO sale VALUES (1, '[5,15)')
23503> INSERT INTO sale VALUES (1, '[15,25)')
UPDATE price SET v = v + 10
23503> UPDATE price SET during = '[12,20)' WHERE v = 12
23503> DELETE FROM price WHERE v = 11
UPDATE price SET during = '[10,16)' WHERE v = 12
2> BEGIN; UPDATE price SET during = '[0,5)' WHERE id = 2
waits> INSERT INTO price VALUES (2, '[5,9)', 6)
2> COMMIT
2> BEGIN; INSERT INTO price VALUES (4, '[0,5)', 7)
waits> INSERT INTO price VALUES (4, '[3,9)', 8)
2> ROLLBACK
TABLE price
SCRIPT

like_heap($node, 'skip scans, also under an old snapshot', <<'SCRIPT');
CREATE TABLE t AS SELECT i % 4 AS a, i / 4 AS b, i AS v FROM generate_series(1, 20000) i
CREATE INDEX pair ON t (a, b)
VACUUM ANALYZE t
SET enable_seqscan = off; SET enable_bitmapscan = off
BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT
2> UPDATE t SET v = -v WHERE b = 77; UPDATE t SET b = 77 WHERE v = 9;
  UPDATE t SET a = 9 WHERE v = -309
Index Scan using pair> SELECT * FROM t WHERE b = 77
Index Only Scan using pair> SELECT a, b FROM t WHERE b IN (2, 77)
COMMIT
Index Scan Backward using pair> SELECT * FROM t WHERE b BETWEEN 76 AND 77 ORDER BY a DESC, b DESC
Index Only Scan using pair> SELECT a, b FROM t WHERE b IN (2, 77)
SET enable_bitmapscan = on; SET enable_indexscan = off
Bitmap Index Scan on pair> SELECT * FROM t WHERE b = 77
DO $$ DECLARE plan json; BEGIN
  EXECUTE 'EXPLAIN (ANALYZE, FORMAT json) SELECT * FROM t WHERE b = 77' INTO plan;
  ASSERT (plan #>> '{0,Plan,Plans,0,Index Searches}')::int > 1; END $$
SCRIPT

my $said = like_heap($node, 'a parallel GIN build', <<'SCRIPT');
CREATE TABLE t (id int, tags int[]) WITH (parallel_workers = 2)
INSERT INTO t SELECT i, ARRAY[i % 10, i % 1000 + 10] FROM generate_series(1, 40000) i
UPDATE t SET tags = '{-1,-2}' WHERE id % 1000 = 0
BEGIN; UPDATE t SET tags = '{-1,-3}' WHERE id % 7 = 0; ROLLBACK
SET enable_seqscan = off; SET maintenance_work_mem = '128MB'; SET client_min_messages = debug1
CREATE INDEX by_tag ON t USING gin (tags)
RESET client_min_messages
SELECT gin_index_check('by_tag')
by_tag> SELECT count(*), sum(id) FROM t WHERE tags && '{-1,3,500}'
REINDEX INDEX CONCURRENTLY by_tag
by_tag> SELECT count(*), sum(id) FROM t WHERE tags && '{-2,4}'
SCRIPT
like($said, qr/with request for 2 parallel workers/, 'it was parallel');

like_heap($node, 'constraints and upkeep', <<'SCRIPT');
CREATE TABLE parent AS SELECT i AS id, nullif(i, 5) AS v FROM generate_series(1, 5000) i
ALTER TABLE parent ADD PRIMARY KEY (id), ADD CONSTRAINT has_v NOT NULL v NOT VALID
23502> ALTER TABLE parent VALIDATE CONSTRAINT has_v
UPDATE parent SET v = 5 WHERE v IS NULL
ALTER TABLE parent VALIDATE CONSTRAINT has_v
CREATE TABLE child (id int CONSTRAINT link REFERENCES parent ON DELETE RESTRICT NOT ENFORCED)
INSERT INTO child VALUES (1), (-1)
23503> ALTER TABLE child ALTER CONSTRAINT link ENFORCED
DELETE FROM child WHERE id < 0
ALTER TABLE child ALTER CONSTRAINT link ENFORCED
23001> DELETE FROM parent WHERE id = 1
DELETE FROM parent WHERE id > 10
SET vacuum_truncate = off
VACUUM ONLY parent
SELECT pg_relation_size('parent') > 8192
SELECT pg_stat_force_next_flush()
SELECT total_vacuum_time BETWEEN 0 AND 600000 FROM pg_stat_user_tables WHERE relname = 'parent'
SCRIPT

like_heap($node, 'plans that drop a self-join or merge conditions, after a wait', <<'SCRIPT');
CREATE TABLE t (id int PRIMARY KEY, v int)
INSERT INTO t SELECT i, i FROM generate_series(1, 9) i
CREATE INDEX by_v ON t (v)
SET enable_seqscan = off
2> BEGIN; UPDATE t SET v = v + 10 WHERE id < 3
waits> UPDATE t SET v = t.v + same.v FROM t same WHERE same.id = t.id AND t.id < 4 RETURNING t.*
2> COMMIT
2> BEGIN; UPDATE t SET v = 5 WHERE id = 4; UPDATE t SET v = 0 WHERE id = 5
waits> SELECT * FROM t WHERE v = 4 OR v = 5 OR v = 7 FOR UPDATE
2> COMMIT
ANY> SELECT * FROM t WHERE v IN (VALUES (4), (5), (0))
SCRIPT

like_heap($node, 'an index whose definition is toasted', <<'SCRIPT');
CREATE TABLE t AS SELECT i AS v FROM generate_series(1, 100) i
DO $$ BEGIN EXECUTE format('CREATE INDEX large ON t (v, (v + length(%L)))',
  (SELECT string_agg(md5(i::text), '') FROM generate_series(1, 1000) i)); END $$
2> UPDATE t SET v = v + 1000
SET enable_seqscan = off; SET enable_bitmapscan = off
large> SELECT count(*), sum(v) FROM t WHERE v > 0
VACUUM t
REINDEX INDEX CONCURRENTLY large
large> SELECT count(*), sum(v) FROM t WHERE v > 0
SCRIPT

like_heap($node, 'restored statistics, and new forms of COPY', <<'SCRIPT');
CREATE TABLE t (n int)
COPY t FROM PROGRAM 'printf "1\nx\n2\n"' (ON_ERROR ignore, REJECT_LIMIT 1)
22P02> COPY t FROM PROGRAM 'seq 5000; printf "x\ny\n"' (ON_ERROR ignore, REJECT_LIMIT 1)
CREATE MATERIALIZED VIEW kept AS TABLE t
COPY kept TO PROGRAM 'test "$(paste -s -d ,)" = 1,2'
CREATE TABLE empty (n int)
SELECT pg_restore_relation_stats('schemaname', 'beside', 'relname', 'empty', 'relpages', 900,
  'reltuples', 9e4::real, 'relallvisible', 900, 'relallfrozen', 900)
VACUUM empty
SELECT relpages, reltuples, relallvisible, relallfrozen FROM pg_class WHERE relname = 'empty'
SCRIPT

my $holder = $node->session;
$holder->run('CREATE TABLE locked AS SELECT 1 AS n');
$holder->run('BEGIN; UPDATE locked SET n = 2');
my $position = log_position($node);
$node->session(settings => { log_lock_failures => 'on' })->query('TABLE locked FOR UPDATE NOWAIT');
like(log_since($node, $position), qr/holding the lock: @{[ $holder->pid ]}\b/,
    'log_lock_failures names the holder of a row');

done_testing();
