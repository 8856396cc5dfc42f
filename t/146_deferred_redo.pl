# After a plain crash the server's replay only restores the log and the visibility map, and our
# redo follows. The two must end in agreement, and the server must not read ahead in vain.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Files qw(table_place overwrite);
use Walrec::Trouble qw(create_numbers total leave_open);

Walrec::Cluster::require_walrec();

my $ROWS = 20_000;

my $node = Walrec::Cluster->create(
    'main',
    checksums => 1,
    replication => 1,
    # Buffers to spare: a page written early would let redo skip records.
    settings => { autovacuum => 'off', shared_buffers => '64MB' });
my $session = $node->session;
create_numbers($session, $_, $ROWS) for qw(t mapped);

subtest 'the prefetcher of the server' => sub {
    $session->run($_) for 'CHECKPOINT', 'UPDATE t SET v = 2';
    $node->crash_and_restart;
    $session = $node->session;
    my $recovery = $node->last_recovery;
    is($recovery->{mode}, 'crash', 'redo was deferred');
    cmp_ok($recovery->{redo_applied}, '>=', $ROWS, 'and had a record a row');
    cmp_ok($session->value('SELECT prefetch + skip_rep FROM pg_stat_recovery_prefetch'),
        '<', $ROWS / 10, 'few of which the server looked ahead for');
    isnt($session->value('SHOW recovery_prefetch'), 'off', 'its setting is left alone');
    is(total($session, 't'), "$ROWS|" . 2 * $ROWS, 'the rows are right');
};

# The rows that an index-only scan returns, and for how many it went to the table.
sub index_only
{
    my $scanner = $node->session;
    $scanner->run('SET enable_seqscan = off; SET enable_bitmapscan = off');
    my $plan = $scanner->value('EXPLAIN ANALYZE SELECT id FROM mapped');
    return $plan =~ /Index Only Scan .*actual .* rows=(\d+)\b.*Heap Fetches: (\d+)/s;
}

subtest 'the visibility map' => sub {
    $session->run($_) for 'SELECT walrec_checkpoint()', 'CHECKPOINT', 'VACUUM mapped',
      'UPDATE mapped SET v = 2 WHERE id % 100 = 0';
    $node->crash_and_restart;
    is(join(' ', index_only()), "$ROWS 0", 'bits that VACUUM set come back, despite the update');

    $session = $node->session;
    my $map = table_place($session, 'mapped', 0);
    $map->{path} .= '_vm';
    $session->run($_) for 'CHECKPOINT', 'DELETE FROM mapped WHERE id % 1000 = 0';
    my $loser =
      leave_open($node, 'INSERT INTO mapped VALUES (0); UPDATE mapped SET id = -1 WHERE id = 1');
    $node->crash;
    overwrite($node, $map, 4096, "\xFF" x 4096);
    $node->recover;
    my ($rows, $fetches) = index_only();
    is($rows, $ROWS - $ROWS / 1000, 'bits that were cleared stay so, though their page was torn');
    cmp_ok($fetches, '<', $ROWS / 10, 'and the others stay set');
};

$node->verify_ok('at the end', 'postgres');
$node->stop;

done_testing();
