# The background worker: checkpoints by time and by log size, silence when idle, and its return.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";
use Test::More;
use Walrec::Cluster;
use Walrec::Trouble qw(hold_undo);

Walrec::Cluster::require_walrec();
my $node = Walrec::Cluster->create(
    'main',
    replication => 1,
    test_points => 1,
    settings => { 'walrec.checkpoint_interval' => '1s', autovacuum => 'off' });
my $session = $node->session;
my $WORKER = q{FROM pg_stat_activity WHERE backend_type = 'walrec worker'};

sub stat_of { my ($column) = @_; return $session->value("SELECT $column FROM walrec_stats"); }

sub set
{
    my ($name, $value) = @_;
    $node->configure($name => $value);
    $node->reload;
    $session->poll_until("SHOW $name", $value);
    return;
}

# By time. The second checkpoint finds the page written, by the two-checkpoint rule.
$session->run('CREATE TABLE t (id int, filler text)');
$session->run(q{INSERT INTO t VALUES (1, '')});
my $written = $session->value(q{SELECT max(lsn) FROM walrec_log_outline() WHERE type = 'END'});
ok($session->poll_until("SELECT checkpoint_lsn >= '$written' FROM walrec_stats"),
    'a checkpoint follows a write');
ok($session->poll_until("SELECT redo_lsn >= '$written' FROM walrec_stats"),
    'and a later one leaves it nothing to redo');
is($session->value('SELECT count(*) FROM walrec_dirty_pages'), 0, 'the page has been written');

# Idle. However long this pause turns out, the log must not move in it.
my $idle_at = stat_of('insert_lsn');
my $checkpoints = $node->point_hits('checkpoint-after-begin');
sleep 3;
is(stat_of('insert_lsn'), $idle_at, 'an idle cluster writes no log');
is($node->point_hits('checkpoint-after-begin'), $checkpoints, 'and takes no checkpoint');

# By size: half of the limit is enough for the worker, and too little for the writer to step in.
set('walrec.checkpoint_interval', '1d');
set('walrec.max_redo_size', '4MB');
$session->run(q{INSERT INTO t SELECT n, repeat('x', 1000) FROM generate_series(2, 2000) n});
ok($session->poll_until("SELECT checkpoint_lsn > '$idle_at' FROM walrec_stats"),
    'a checkpoint follows when the log has grown');

my $worker = $session->value("SELECT pid $WORKER");
$session->run("SELECT pg_terminate_backend($worker, 180000)");

# A rollback this large is left to the worker, although there is none just now.
$session->run('BEGIN; UPDATE t SET id = 0; ROLLBACK');
is($session->value('SELECT count(DISTINCT id) FROM t'), 2000, 'readers do not need the worker');
ok($session->poll_until("SELECT pid <> $worker $WORKER"), 'a terminated worker comes back');
$session->poll_until('SELECT count(*) FROM walrec_transactions', 0);
$session->poll_until(q{SELECT hits > 0 FROM walrec_test_points WHERE name = 'undo-after-end'});
is($node->point_hits('undo-after-clr'), 2000, 'and does the undo that was left to it');

# Writers keep the bound themselves when the worker does not get to it.
hold_undo($node);
$session->run('BEGIN; UPDATE t SET id = 0; ROLLBACK');
$node->wait_at_point('undo-before');
$session->run(q{INSERT INTO t SELECT n, repeat('x', 1000) FROM generate_series(2001, 14000) n});
$node->crash_and_restart;
$session = $node->session;
cmp_ok($session->value('SELECT end_lsn - redo_start_lsn FROM walrec_last_recovery'),
    '<=', 4 * 2**20 + 8192, 'redo after 12 MB of log stays within walrec.max_redo_size');
is($session->value('SELECT count(DISTINCT id) FROM t'), 14_000, 'and loses nothing');
$node->verify_ok;

done_testing();
