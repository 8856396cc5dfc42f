# Replay never shows a standby's open snapshot anything newer, even with no feedback.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Stall qw(hold_worker release_worker);

Walrec::Cluster::require_walrec();
my $primary = Walrec::Cluster->create(
    'primary',
    replication => 1,
    test_points => 1,
    settings => { autovacuum => 'off', max_standby_streaming_delay => -1 });
my $writer = $primary->session;
$writer->run(<<'SQL');
CREATE TABLE t (id int PRIMARY KEY, v int);
INSERT INTO t SELECT i, 1 FROM generate_series(1, 10) i;
SQL

# A standby's session does not notice a visibility map that is made after its first look.
$writer->run('VACUUM t');

# The standby replays no master record before its snapshot is taken, and reads no walrec table.
hold_worker($primary);
my $standby = $primary->create_standby('standby');
my $reader = $standby->session;
$reader->run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
$writer->run('UPDATE t SET v = 2');
my $updated = $primary->stats->{insert_lsn};
release_worker($primary);
$writer->poll_until("SELECT horizon_lsn >= '$updated' FROM walrec_stats");
$writer->run('SELECT walrec_checkpoint()');
$primary->wait_for_standby($standby);
is($reader->value('SELECT sum(v) FROM t'), 10, 'the first horizon replayed spares a snapshot');
is($reader->value('COMMIT; SELECT sum(v) FROM t'), 20, 'a new snapshot sees the update');

my $COUNT = 'SELECT count(*) FROM t WHERE id > 0';
$reader->run('SET enable_seqscan = off');
$reader->run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
$writer->run($_) for 'INSERT INTO t VALUES (11, 1), (12, 1)', 'VACUUM t';
$standby->poll_standby(<<'SQL');
SELECT wait_event = 'RecoveryConflictSnapshot' FROM pg_stat_activity WHERE backend_type = 'startup'
SQL
for ([ 'Index Only Scan', 'off' ], [ 'Bitmap Heap Scan', 'on' ])
{
    my ($scan, $bitmap) = @$_;
    $reader->run("SET enable_bitmapscan = $bitmap; SET enable_indexscan = "
          . ($bitmap eq 'on' ? 'off' : 'on'));
    is($reader->value($COUNT), 10, "$scan while replay waits to mark the page all-visible");
    like($reader->value("EXPLAIN $COUNT"), qr/$scan/, 'which is the plan');
}

$reader->run('COMMIT; RESET enable_indexscan; SET enable_bitmapscan = off');
$standby->poll_standby(q{SELECT all_visible FROM walrec_page('t', 0)});
is($reader->value($COUNT), 12, 'replay goes on once the snapshot has ended');
like($reader->value("EXPLAIN ANALYZE $COUNT"), qr/Heap Fetches: 0/, 'and sets the bit');

done_testing();
