# Under each io_method: scans of a table that is not in the buffers, and damage on every way in.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::BesideHeap qw(like_heap);
use Walrec::Cluster;
use Walrec::Files qw(table_place flip_bit);
use Walrec::Trouble qw(create_numbers fails_with);

Walrec::Cluster::require_walrec();

# Without the server's checksums, walrec's own must find the damage.
my $node =
  Walrec::Cluster->create('main', settings => { shared_buffers => '4MB', autovacuum => 'off' });
my $version = Walrec::Cluster::server_version();
my $session = $node->session;
$session->run('CREATE EXTENSION pg_prewarm; CREATE EXTENSION pg_buffercache');
create_numbers($session, 'small', 2400);
my $page = table_place($session, 'small', 2);
my $row = $session->value(q{SELECT id FROM small WHERE ctid = '(2,1)'});
my @methods =
  $version < 18 ? 'none' : split /\n/,
  $session->value(q{SELECT unnest(enumvals) FROM pg_settings WHERE name = 'io_method'});

my $SCANS = <<'SCRIPT';
SET synchronize_seqscans = off; SET max_parallel_workers_per_gather = 0; SET temp_buffers = 100
CREATE TABLE t AS SELECT i AS id, i * 7919 % 40000 AS k, repeat('p', 100) AS pad
  FROM generate_series(1, 40000) i
CREATE INDEX ON t (k)
BEGIN; DECLARE c SCROLL CURSOR FOR SELECT id FROM t
MOVE 5000 IN c; FETCH BACKWARD 3 FROM c
MOVE BACKWARD 3000 IN c; FETCH 3 FROM c
MOVE 37990 IN c; FETCH BACKWARD 3 FROM c
MOVE ALL IN c; FETCH BACKWARD 200 FROM c
MOVE BACKWARD ALL IN c; FETCH 200 FROM c
MOVE ABSOLUTE 0 IN c; FETCH 3 FROM c
UPDATE t SET pad = 'changed' WHERE id % 10 = 0; MOVE 20000 IN c; ROLLBACK
SELECT n, (SELECT id FROM t WHERE id > n * 500 LIMIT 1) FROM generate_series(1, 20) n
Tid Range Scan> SELECT count(*), sum(id) FROM t WHERE ctid >= '(0,0)' AND ctid < '(9999,0)'
SET enable_seqscan = off; SET enable_indexscan = off; SET work_mem = '64kB'
Bitmap Heap Scan> SELECT count(*), sum(id) FROM t WHERE k < 300
Bitmap Heap Scan> SELECT count(*), sum(id) FROM t WHERE k < 20000
Bitmap Heap Scan> SELECT n, (SELECT count(*) FROM (SELECT id FROM t WHERE k < n * 50 LIMIT 200) few)
  FROM generate_series(1, 10) n
SET max_parallel_workers_per_gather = 2; SET parallel_setup_cost = 0
SET min_parallel_table_scan_size = 0
Parallel Bitmap Heap Scan> SELECT count(*), sum(id) FROM t WHERE k < 20000
RESET enable_seqscan
Parallel Seq Scan> SELECT count(*), sum(id) FROM t
CREATE TEMPORARY TABLE mine AS TABLE t
UPDATE mine SET k = 0 WHERE id % 3 = 0
22012> UPDATE mine SET k = 1 / (id - 30000)
SELECT count(*), sum(k) FROM mine
DROP TABLE mine
DELETE FROM t WHERE id % 4 = 0
VACUUM t
SELECT reltuples FROM pg_class WHERE oid = 't'::regclass
DELETE FROM t WHERE id % 4 = 1
ANALYZE t
SELECT reltuples FROM pg_class WHERE oid = 't'::regclass
SCRIPT

my $EVICT = <<'SQL';
SELECT pg_buffercache_evict(bufferid) FROM pg_buffercache
WHERE relfilenode = pg_relation_filenode('small') AND relforknumber = 0 AND relblocknumber = 2
SQL
my $FETCH = "SELECT * FROM small WHERE id = $row";
my $BITMAP = 'SET LOCAL enable_indexscan = off; SET LOCAL enable_seqscan = off';

# Each of these reads the damaged page. The last two do not look at it.
my %WAYS = (
    'a sequential scan' => 'SELECT sum(v) FROM small',
    'a bitmap scan' => "$BITMAP; SELECT sum(v) FROM small WHERE id < 1000",
    'TABLESAMPLE' => 'SELECT sum(v) FROM small TABLESAMPLE bernoulli (50)',
    'an index build' => 'CREATE INDEX ON small (v)',
    'ANALYZE' => 'ANALYZE small',
    'VACUUM' => 'VACUUM (DISABLE_PAGE_SKIPPING) small',
    'pg_prewarm' => "SELECT pg_prewarm('small'); $FETCH",
    'a scan that stops short' => "SELECT FROM small LIMIT $row - 1; $FETCH");

# An evicted buffer is the next to be used, so the page comes back to where it was found whole.
sub check_damage
{
    for my $way (sort keys %WAYS)
    {
        $session->run("SELECT pg_prewarm('small'); $FETCH; $EVICT");
        flip_bit($node, $page, 8100);
        fails_with($session, $WAYS{$way}, 'XX001', [qr/block 2 of .* checksum/],
            "damage is found after $way");
        flip_bit($node, $page, 8100);
        $session->run($EVICT);
    }
    return;
}

for my $method (@methods)
{
    subtest "io_method $method" => sub {
        $node->stop;
        $node->launch($version < 18 ? () : (io_method => $method));
        $session = $node->wait_for_connection;
        plan skip_all => 'the kernel refuses io_uring' if !$session && $method eq 'io_uring';
        check_damage() if $version >= 17;
        like_heap($node, 'scans give what they give on heap', $SCANS);
    };
}

done_testing();
