# Checkpoints and discards at their edges: tables too large for one record, a checkpoint without
# its END, more files than the set remembers, and segments that a crash leaves behind.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Files qw(log_place log_segments);
use Walrec::PowerCut;
use Walrec::Trouble qw(create_numbers total leave_open grow_log trim_log);

Walrec::Cluster::require_walrec();

my $PREPARED = 320;

my $node = Walrec::Cluster->create(
    'main',
    replication => 1,
    test_points => 1,
    settings => {
        shared_buffers => '64MB',
        bgwriter_lru_maxpages => 0,
        max_prepared_transactions => $PREPARED,
        'walrec.checkpoint_interval' => '1d',
        autovacuum => 'off',
        log_statement => 'none' });
my $disk = Walrec::PowerCut->attach($node);
my $session = $node->session;

sub cut_and_recover
{
    $disk->cut(seed => 1, odds => 'drop');
    $node->recover;
    $session = $node->session;
    return $node->last_recovery;
}

subtest 'END_CHECKPOINT in chunks' => sub {
    create_numbers($session, 'held', $PREPARED);
    $session->run(<<'SQL');
CREATE TABLE wide (v int, pad text) WITH (fillfactor = 10);
INSERT INTO wide SELECT 1, repeat('p', 500) FROM generate_series(1, 1000);
SQL
    $session->run($_) for 'CHECKPOINT', 'SELECT walrec_checkpoint()', 'UPDATE wide SET v = 2';
    $session->run("BEGIN; UPDATE held SET v = 2 WHERE id = $_; PREPARE TRANSACTION '$_'")
      for 1 .. $PREPARED;
    my $loser = leave_open($node, 'UPDATE wide SET v = 3');
    my $lsn = $session->value('SELECT walrec_checkpoint()');
    my $dirty = $session->value('SELECT count(*) FROM walrec_dirty_pages');
    cmp_ok($dirty, '>', 1000, 'many pages are dirty');
    cmp_ok(
        $session->value(
            "SELECT count(*) FROM walrec_log_outline('$lsn') WHERE type = 'END_CHECKPOINT'"),
        '>', 3, 'the tables take several records');

    my $recovery = cut_and_recover();
    is($recovery->{checkpoint_lsn}, $lsn, 'restart begins at that checkpoint');
    is($recovery->{dirty_pages}, $dirty, 'and finds every page');
    is($session->value(q{SELECT count(*) FROM walrec_transactions WHERE state = 'prepared'}),
        $PREPARED, 'and every transaction');
    is(total($session, 'wide'), '1000|2000', 'all pages are redone, and the loser undone');
    $session->run(($_ % 4 ? 'ROLLBACK' : 'COMMIT') . " PREPARED '$_'") for 1 .. $PREPARED;
    $session->poll_until('SELECT count(*) = 0 FROM walrec_transactions');
    is(total($session, 'held'), "$PREPARED|" . $PREPARED * 1.25, 'each is settled as decided');
};

subtest 'a page that left the dirty page table is on disk' => sub {
    $session->run($_) for 'UPDATE wide SET v = 4', q{SELECT walrec_checkpoint('cache_consistent')};
    is(cut_and_recover()->{redo_applied}, 0, 'nothing is redone');
    is(total($session, 'wide'), '1000|4000', 'and nothing is lost');
};

subtest 'a checkpoint that has not reached the master record' => sub {
    my $complete = $session->value('SELECT walrec_checkpoint()');
    $session->run('UPDATE wide SET v = 5');
    $node->arm_point('checkpoint-before-sync', 'wait');
    $session->submit(q{SELECT walrec_checkpoint('nonquiescent')});
    $node->wait_at_point('checkpoint-before-sync');
    is(cut_and_recover()->{checkpoint_lsn}, $complete, 'counts for nothing');
    is(total($session, 'wide'), '1000|5000', 'so its unsynced pages are redone');
};

subtest 'more touched files than are remembered' => sub {
    my $files = 3100;
    $session->run($_) for 'CREATE TABLE last_touched (v int)', 'CREATE TABLE renewed (v int)';
    $session->run(<<"SQL");
DO \$\$ BEGIN
  PERFORM set_config('synchronous_commit', 'off', false);
  FOR i IN 1..$files LOOP TRUNCATE renewed; INSERT INTO renewed VALUES (i); COMMIT; END LOOP;
END \$\$
SQL
    $session->run($_)
      for 'RESET synchronous_commit', 'INSERT INTO last_touched VALUES (1)',
      q{SELECT walrec_checkpoint('cache_consistent')};
    cut_and_recover();
    is(total($session, 'last_touched'), '1|1', 'the file that found no room is synced too');
    is(total($session, 'renewed'), "1|$files", 'and the last of the others');
};

# The master record says that they are gone before they are.
for my $replayed ('replayed', 'before the server checkpoint')
{
    subtest "segments left behind by a discard that is $replayed" => sub {
        $node->arm_point('discard-before-unlink', 'wait');
        grow_log($session, 5);
        $session->submit(q{SELECT walrec_checkpoint('cache_consistent')});
        $node->wait_at_point('discard-before-unlink');
        $node->session->run('CHECKPOINT') if $replayed ne 'replayed';
        my ($oldest) = log_segments($node);

        cut_and_recover();
        my $first_needed = log_place($node->stats->{oldest_lsn})->{path};
        isnt($first_needed, $oldest, 'the log starts after them');
        is($session->sqlstate('SELECT FROM walrec_log_outline()'), '00000', 'it is whole');
        is((log_segments($node))[0], $first_needed, 'restart removes them');
    };
}

subtest 'WAL that is replayed into discarded segments' => sub {
    $session->run($_) for 'CHECKPOINT', 'UPDATE wide SET v = 6';
    my ($oldest) = log_segments($node);
    grow_log($session, 9);
    trim_log($session);
    $session->run('UPDATE wide SET v = v + 1');
    cut_and_recover();
    is(total($session, 'wide'), '1000|7000', 'does not stop the restart');
    ok(!-e $node->data_dir . "/$oldest", 'and does not bring them back');
};

# An xid that WAL never named could be handed out again, and commit a loser's rows.
subtest 'the xid of a subtransaction is reserved' => sub {
    my $loser = leave_open($node, 'UPDATE held SET v = v WHERE id = 1');
    $loser->run('SAVEPOINT a; SAVEPOINT b; UPDATE wide SET v = 0');
    my $xid = $loser->value('SELECT xmin FROM wide LIMIT 1');
    $session->run(q{SELECT walrec_checkpoint('cache_consistent')});
    cut_and_recover();
    cmp_ok($session->value('SELECT pg_current_xact_id()'), '>', $xid, 'it is not used again');
    is(total($session, 'wide'), '1000|7000', 'and its changes are gone');
};

$node->verify_ok('at the end', 'postgres');
$node->stop;

done_testing();
