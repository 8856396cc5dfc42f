# synchronous_commit = off: a power cut may take the last commits, but each whole or not at all,
# in walrec and heap tables alike, even when its pages had reached the disk.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";
use Test::More;
use Walrec::Cluster;
use Walrec::PowerCut;
use Walrec::Stall qw(stop_wal_writer);

Walrec::Cluster::require_walrec();
my $node = Walrec::Cluster->create(
    'main',
    checksums => 1,
    replication => 1,
    test_points => 1,
    settings => {
        'walrec.checkpoint_interval' => '1d',
        bgwriter_lru_maxpages => 0,
        autovacuum => 'off'
    });
my $disk = Walrec::PowerCut->attach($node);
$node->session->run(<<'SQL');
CREATE TABLE debit AS SELECT 0 AS n;
CREATE TABLE credit AS SELECT 0 AS n;
CREATE TABLE receipts (n int) USING heap
SQL
my $STATE = 'SELECT -(TABLE debit), (TABLE credit), (SELECT count(*) FROM receipts)';

sub transfer
{
    my ($session, $count) = @_;
    $session->run(
        'UPDATE debit SET n = n - 1; INSERT INTO receipts VALUES (1); UPDATE credit SET n = n + 1')
      for 1 .. $count;
    return;
}

sub asynchronous_session { return $node->session(settings => { synchronous_commit => 'off' }); }

sub state_after_cut
{
    my ($odds) = @_;
    $disk->cut(odds => $odds, seed => 1);
    $node->recover;
    $node->verify_ok('after the cut', 'postgres');
    return $node->session->value($STATE);
}

# The cut kills a stopped process too. Until then, only a backend can flush the WAL.
stop_wal_writer($node);
my $session = asynchronous_session();
transfer($session, 5);
is($node->session->value($STATE), '5|5|5', 'asynchronous commits are visible at once');
is(state_after_cut('drop'), '0|0|0', 'they do not wait for the disk, so a cut can take them whole');

stop_wal_writer($node);
$session = asynchronous_session();
transfer($session, 5);
transfer($node->session, 1);
transfer($session, 5);
is(state_after_cut('drop'), '6|6|6', 'a synchronous commit secures those before it');

# The pages go to disk, and with them the log up to their last change, but not the commit record.
stop_wal_writer($node);
$session = asynchronous_session();
$session->run('SET walrec.commit_policy = force');
transfer($session, 3);
is(state_after_cut('drop'), '8|8|8', 'a lost commit whose pages were on disk is undone');
is($node->last_recovery->{clrs_written}, 2, 'as any loser is');

stop_wal_writer($node);
$session = asynchronous_session();
transfer($session, 2);
$session->run(q{SELECT walrec_checkpoint('cache_consistent')});
is(state_after_cut('drop'), '10|10|10', 'a checkpoint secures the commits that it forgets');

$session = asynchronous_session();
transfer($session, 2);
my $wal_end = $session->value('SELECT pg_current_wal_insert_lsn()');
transfer($session, 1);
$session->poll_until("SELECT pg_current_wal_flush_lsn() >= '$wal_end'");
like(state_after_cut('mix'), qr/\A(1[23])\|\1\|\1\z/, 'so does the WAL writer, in its own time');

done_testing();
