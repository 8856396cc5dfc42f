# What PostgreSQL 17 added that reaches a table access method, beside heap.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::BesideHeap qw(like_heap);
use Walrec::Cluster;

plan skip_all => 'needs PostgreSQL 17' if Walrec::Cluster::server_version() < 17;

my $node = Walrec::Cluster->create('main');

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

done_testing();
