# What PostgreSQL 17 added that reaches a table access method, beside heap.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::BesideHeap qw(like_heap);
use Walrec::Cluster;

plan skip_all => 'needs PostgreSQL 17' if Walrec::Cluster::server_version() < 17;

my $node = Walrec::Cluster->create('main', settings => { autovacuum => 'off' });

like_heap($node, 'MERGE with RETURNING and NOT MATCHED BY SOURCE', <<'SCRIPT');
CREATE TABLE t (id int PRIMARY KEY, v int, note text)
INSERT INTO t SELECT i, i, 'first' FROM generate_series(1, 9) i
CREATE TABLE source AS SELECT i AS id, i * 10 AS v FROM generate_series(4, 12) i
MERGE INTO t USING source s ON t.id = s.id
  WHEN MATCHED AND t.id = 4 THEN DELETE
  WHEN MATCHED AND t.id = 5 THEN UPDATE SET id = 50
  WHEN MATCHED THEN UPDATE SET v = t.v + s.v
  WHEN NOT MATCHED BY SOURCE AND t.id = 1 THEN DELETE
  WHEN NOT MATCHED BY SOURCE THEN UPDATE SET note = repeat('grown', 50)
  WHEN NOT MATCHED THEN INSERT VALUES (s.id, s.v)
  RETURNING merge_action(), t.*, s.*
CREATE VIEW small AS SELECT * FROM t WHERE id < 10
MERGE INTO small USING source s ON small.id = s.id WHEN MATCHED THEN UPDATE SET v = 0 RETURNING *
2> BEGIN; UPDATE t SET v = 1 WHERE id = 6; UPDATE t SET id = 70 WHERE id = 7;
  DELETE FROM t WHERE id = 8
waits> MERGE INTO t USING source s ON t.id = s.id
  WHEN MATCHED THEN UPDATE SET v = t.v + s.v
  WHEN NOT MATCHED BY SOURCE THEN UPDATE SET note = 'alone'
  WHEN NOT MATCHED THEN INSERT VALUES (s.id, -1)
  RETURNING merge_action(), t.*
2> COMMIT
TABLE t
SCRIPT

my $said = like_heap($node, 'a parallel BRIN build', <<'SCRIPT');
CREATE TABLE t (id int, v int) WITH (parallel_workers = 2)
INSERT INTO t SELECT i, i FROM generate_series(1, 40000) i
UPDATE t SET v = -v WHERE id % 1000 = 0
BEGIN; UPDATE t SET v = 0 WHERE id % 7 = 0; ROLLBACK
SET enable_seqscan = off; SET maintenance_work_mem = '128MB'; SET client_min_messages = debug1
CREATE INDEX by_range ON t USING brin (v) WITH (pages_per_range = 2)
RESET client_min_messages
by_range> SELECT count(*), sum(id) FROM t WHERE v BETWEEN -9000 AND 3000
REINDEX INDEX CONCURRENTLY by_range
by_range> SELECT count(*), sum(id) FROM t WHERE v > 39000
SCRIPT
like($said, qr/with request for 2 parallel workers/, 'it was parallel');

like_heap($node, 'partitioned tables, rewrites and COPY', <<'SCRIPT');
CREATE TABLE t (id int GENERATED ALWAYS AS IDENTITY, k int, during int4range,
  twice int GENERATED ALWAYS AS (k * 2) STORED, EXCLUDE USING btree (k WITH =))
  PARTITION BY LIST (k)
CREATE TABLE rest PARTITION OF t DEFAULT
INSERT INTO rest (k) SELECT generate_series(1, 20)
23P01> UPDATE t SET k = 2 WHERE k = 1
ALTER TABLE t ALTER twice SET EXPRESSION AS (k * 3)
COPY t (k) FROM PROGRAM 'printf "21\nx\n22\n"' (ON_ERROR ignore)
TABLE t
SCRIPT

like_heap($node, 'lists of keys in one descent, among stale entries', <<'SCRIPT');
CREATE TABLE t AS SELECT i AS a, i % 3 AS b, 0 AS v FROM generate_series(1, 5000) i
CREATE INDEX pair ON t (a, b)
SET enable_seqscan = off; SET enable_bitmapscan = off
BEGIN; UPDATE t SET a = a + 1 WHERE a % 100 < 2; UPDATE t SET b = b + 1 WHERE a % 200 < 3
pair> SELECT * FROM t WHERE a IN (1, 2, 100, 101, 102, 4800, 4801) AND b IN (0, 1, 2)
Index Only Scan Backward> SELECT a FROM t WHERE a IN (200, 201, 202, 4901) ORDER BY a DESC
COMMIT
SCRIPT

like_heap($node, 'upkeep by a role with MAINTAIN, and TOAST values', <<'SCRIPT');
CREATE TABLE t AS SELECT i AS id, i AS v, 'short' AS note FROM generate_series(1, 3000) i
CREATE INDEX doubled ON t ((v * 2))
ALTER TABLE t ALTER note SET STORAGE external
UPDATE t SET note = repeat('long', 2000) WHERE id = 1
CREATE TABLE was AS SELECT pg_column_toast_chunk_id(note) AS chunk FROM t WHERE id = 1
CREATE ROLE janitor; GRANT USAGE ON SCHEMA beside TO janitor; GRANT MAINTAIN ON t TO janitor
UPDATE t SET v = -v
SELECT chunk = pg_column_toast_chunk_id(note) FROM t, was WHERE id = 1
SET ROLE janitor
VACUUM (BUFFER_USAGE_LIMIT 0, ANALYZE) t
REINDEX TABLE t
CLUSTER t USING doubled
RESET ROLE; DROP OWNED BY janitor; DROP ROLE janitor
doubled> SELECT id, md5(note) FROM t WHERE v * 2 = -2
SCRIPT

my $session = $node->session(settings => { default_table_access_method => 'heap' });
my $method = Walrec::Cluster::access_method();
$session->run(<<"SQL");
CREATE TABLE parent (id int) PARTITION BY LIST (id) USING $method;
CREATE TABLE one PARTITION OF parent FOR VALUES IN (1);
ALTER TABLE parent SET ACCESS METHOD DEFAULT;
CREATE TABLE two PARTITION OF parent FOR VALUES IN (2);
ALTER TABLE parent SET ACCESS METHOD $method;
INSERT INTO parent VALUES (1), (2)
SQL
$session->run('VACUUM ANALYZE parent');
is( $session->value(
        q{SELECT amname FROM parent p, pg_class c, pg_am a
          WHERE c.oid = p.tableoid AND a.oid = relam ORDER BY id}),
    "$method\nheap",
    q{a partition takes its parent's access method});
is($session->sqlstate(q{SELECT walrec_verify('parent')}), '42809',
    'the parent has no pages to verify')
  if Walrec::Cluster::is_walrec();

my ($worker, $reader) = map { $node->session } 1, 2;
$worker->run($_)
  for 'CREATE TABLE watched AS SELECT i AS a, i AS b FROM generate_series(1, 1000) i',
  'CREATE INDEX ON watched (a); CREATE INDEX ON watched (b)', 'VACUUM watched',
  'DELETE FROM watched WHERE a > 900';

# The cursor's pin keeps VACUUM in the second index.
$reader->run(<<'SQL');
BEGIN; SET LOCAL enable_seqscan = off; SET LOCAL enable_sort = off;
DECLARE c CURSOR FOR SELECT b FROM watched ORDER BY b; FETCH c
SQL
$worker->submit('VACUUM watched');
$session->poll_until(q{SELECT count(*) > 0 FROM pg_stat_activity WHERE wait_event = 'BufferPin'});
is( $session->value(
        q{SELECT indexes_total, indexes_processed, num_dead_item_ids FROM pg_stat_progress_vacuum
          WHERE relid = 'watched'::regclass}),
    '2|1|100',
    'VACUUM reports its progress through the indexes');
$reader->run('COMMIT');
$worker->result;

$worker->query(q{SET transaction_timeout = '200ms'; UPDATE watched SET b = 0; SELECT pg_sleep(60)});
is($session->value('SELECT sum(b) FROM (TABLE watched FOR UPDATE) w'),
    405_450, 'transaction_timeout takes the changes back');

done_testing();
