# Streaming and cascading standbys: reads under load, restarts, synchronous commit, log discard.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn start_load stop_load open_transaction digest
  differences ledger_ok walrec_only);

my $primary = Walrec::Cluster->create(
    'primary',
    replication => 1,
    checksums => 1,
    settings => {
        hot_standby_feedback => 'on',
        wal_receiver_status_interval => 1,
        max_standby_streaming_delay => -1,
        synchronous_standby_names => 'standby',
        synchronous_commit => 'local',
        wal_keep_size => '512MB' });
create_ledger($primary);
my $standby = $primary->create_standby('standby');
my $cascade = $standby->create_standby('cascade');

sub all_agree_ok
{
    my ($label) = @_;
    for my $node ($standby, $cascade)
    {
        $primary->wait_for_standby($node);
        ledger_ok($node, digest($primary), 'on the ' . $node->name . " $label");
    }
    return;
}

my $open = open_transaction($primary, 1);
my $load = start_load($primary);
for my $node ($standby, $cascade)
{
    my $reader = $node->session;
    my $last = digest($reader);
    my ($states, $wrong) = (0, 0);
    while ($states < 15)
    {
        die "the load ended early\n" if $load->is_done;
        $wrong += differences($reader);
        my $now = digest($reader);
        $states++ if $now ne $last;
        $last = $now;
    }
    is($wrong, 0, 'snapshots on the ' . $node->name . ' are consistent under load');
}

$standby->restart;
$standby->session->run('CHECKPOINT');
$primary->wait_for_standby($standby);
$standby->crash_and_restart;
is(differences($standby), 0, 'a crashed standby is consistent as soon as it takes connections');
stop_load($load);
all_agree_ok('after restarts, with a transaction open');

# The standby restarts from a point after the open transaction's changes.
$primary->session->run('CHECKPOINT');
$primary->wait_for_standby($standby);
$standby->session->run('CHECKPOINT');
$standby->restart;
all_agree_ok('after a restartpoint');
$open->run('ROLLBACK TO s; COMMIT');
all_agree_ok('after it commits in part');

# The visibility map of the standby follows the primary's.
my $writer = $primary->session;
$writer->run('VACUUM accounts');
$writer->run(q{CALL on_both('DELETE FROM @ WHERE id % 100 = 7')});
$primary->wait_for_standby($standby);
my $keys = 'SELECT count(*), sum(id) FROM accounts WHERE id >= 0';
is(
    $standby->session->value("SET enable_seqscan = off; SET enable_bitmapscan = off; $keys"),
    $writer->value($keys),
    'an index-only scan on the standby misses no delete');

# The standby is named from the start: after a reload, no commit waits until the checkpointer knows.
$writer->run('SET synchronous_commit = remote_apply');
$writer->poll_until(q{SELECT count(*) = 1 FROM pg_stat_replication WHERE sync_state = 'sync'});
for my $round (1 .. 3)
{
    $writer->run(q{CALL on_both('UPDATE @ SET balance = balance + 1 WHERE id < 50')});
    is(digest($standby), digest($writer), "synchronous commit $round is visible on the standby");
}

walrec_only(
    sub {
        my $segments = sub { return scalar(() = glob $_[0]->data_dir . '/base/9/[0-9]*') };
        my $holder = $primary->session;
        $holder->run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
        $writer->run(<<'SQL');
CREATE TABLE bulk (v text);
ALTER TABLE bulk ALTER v SET STORAGE plain;
INSERT INTO bulk SELECT repeat('a', 4000) FROM generate_series(1, 1000);
SQL
        $writer->run("UPDATE bulk SET v = repeat('$_', 4000)") for 'b' .. 'm';
        my $peak = $segments->($standby);
        $holder->run('COMMIT');
        my $deadline = time + Walrec::Session::default_timeout();

        while ($segments->($standby) >= $peak / 4 && time < $deadline)
        {
            $writer->run('SELECT walrec_checkpoint(), pg_sleep(0.1)');
            $writer->run('CHECKPOINT');
            $standby->session->run('CHECKPOINT');
        }
        cmp_ok($segments->($standby), '<', $peak / 4, 'the standby discards its log too');
        $standby->crash_and_restart;
    });
churn($primary, 20);
all_agree_ok('at the end');

done_testing();
