# A clean shutdown finishes undo, so the stopped cluster's files hold no row of a loser.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;
use Walrec::Cluster;
use Walrec::Trouble qw(create_numbers total leave_open abandon hold_undo log_position log_since
  wait_for_message);

Walrec::Cluster::require_walrec();

my $node = Walrec::Cluster->create(
    'main',
    replication => 1,
    test_points => 1,
    settings => { autovacuum => 'off' });
create_numbers($node->session, $_, 2000) for qw(t other prepared);

sub losers_at_start
{
    $node->recover;
    return $node->last_recovery->{losers};
}

subtest 'a fast shutdown' => sub {
    my @open = map { leave_open($node, $_) } 'UPDATE other SET v = 0',
      'INSERT INTO t SELECT generate_series(2001, 60000); UPDATE t SET v = 0';
    $node->session->run(q{BEGIN; UPDATE prepared SET v = 2; PREPARE TRANSACTION 'kept'});
    my $position = log_position($node);

    # The worker may be the last to hear of the shutdown, and must not have finished by then.
    hold_undo($node);
    $node->stop('fast');
    like(log_since($node, $position), qr/finishing undo before the shutdown/, 'says why it waits');
    is(losers_at_start(), 0, 'undoes the transactions that it ends');
    is(total($node, 't') . ' ' . total($node, 'other'), '2000|2000 2000|2000', 'whole');
    $node->session->run(q{COMMIT PREPARED 'kept'});
    is(total($node, 'prepared'), '2000|4000', 'and leaves a prepared one alone');
};

subtest 'a smart shutdown' => sub {
    hold_undo($node);
    abandon($node, 'UPDATE t SET v = 0');
    $node->stop('smart');
    is(losers_at_start(), 0, 'finishes an undo that was under way');
};

subtest 'an undo that fails' => sub {
    hold_undo($node, 'error');
    abandon($node, 'UPDATE t SET v = 0');
    my $position = log_position($node);
    $node->stop('fast');
    like(log_since($node, $position), qr/WARNING: .* 1 transactions left to undo/, 'is reported');
    is(losers_at_start(), 1, 'and left to the next start');
    is(total($node, 't'), '2000|2000', 'which does it');
};

subtest 'a signal to the worker alone' => sub {
    my $open = leave_open($node, 'UPDATE t SET v = 0');
    is($node->session->value(<<'SQL'), 't', 'does not wait for open transactions');
SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE backend_type = 'walrec worker'
SQL
};

subtest 'autoprewarm' => sub {
    my $list = $node->data_dir . '/autoprewarm.blocks';
    $node->configure(
        shared_preload_libraries => 'walrec,pg_prewarm',
        'pg_prewarm.autoprewarm_interval' => '1s');
    $node->restart;
    $node->wait_until('to save the list', sub { -e $list });
    $node->session->run('UPDATE t SET v = 1');
    $node->stop;
    my @blocks = slurp_file($list) =~ /^(\d+),/mg;
    my $others = grep { $_ != 9 } @blocks;
    cmp_ok($others, '<', scalar @blocks, 'saves blocks of the log');

    my $position = log_position($node);
    $node->start;
    my $messages = wait_for_message($node, $position, qr/prewarmed \d+ of \d+/);
    like($messages, qr/prewarmed \d+ of $others /, 'and is given all the others back');
    unlike($messages, qr/FATAL: +database/, 'without a complaint');
};

$node->verify_ok('at the end', 'postgres');
$node->stop;

done_testing();
