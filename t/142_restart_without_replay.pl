# Prepared transactions and losers whose undo fails outlive a clean shutdown, after which the server
# replays nothing. Single-user mode has no worker either: the one backend must do everything.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use IPC::Run ();
use Test::More;
use Walrec::Cluster;
use Walrec::Files qw(log_segments);
use Walrec::Trouble qw(create_numbers total leave_open hold_undo finish_undo grow_log twice_undone
  fails_with);

Walrec::Cluster::require_walrec();

my $node = Walrec::Cluster->create(
    'main',
    replication => 1,
    test_points => 1,
    settings => { autovacuum => 'off', 'walrec.max_redo_size' => '4MB' });
create_numbers($node->session, $_, 2000) for qw(lost kept dropped);
create_numbers($node->session, 'unlogged', 2000, 'UNLOGGED');
grow_log($node->session, 1);

sub totals { my @tables = @_; return join ' ', map { total($node, $_) } @tables; }

sub stop_with_loser
{
    my $loser = leave_open($node, 'UPDATE lost SET v = 0; UPDATE unlogged SET v = 0');
    hold_undo($node, 'error');
    $node->stop;
    return;
}

# Runs statements, a line each, and returns the values that they print.
sub single_user
{
    my (@statements) = @_;
    my $input = join '', map { "$_\n" } @statements;
    my ($output, $errors);
    my @command = (qw(postgres --single -c exit_on_error=on -D), $node->data_dir, 'postgres');
    IPC::Run::run(\@command, \$input, \$output, \$errors) or diag $errors;
    return join ' ', $output =~ /^\s+\d+: \S+ = "(.*?)"/mg;
}

subtest 'a clean restart' => sub {
    $node->session->run("BEGIN; UPDATE $_ SET v = 2; PREPARE TRANSACTION '$_'")
      for qw(kept dropped);
    stop_with_loser();
    $node->launch('walrec.armed_points' => 'undo-before:wait');
    my $session = $node->wait_for_connection;
    my $recovery = $node->last_recovery;
    is("@$recovery{qw(mode losers undo_done)}", 'clean 1 f', 'finds the loser without replay');
    is($session->value('SELECT state FROM walrec_transactions ORDER BY 1'),
        "loser\nprepared\nprepared", 'and tells it from the prepared transactions');
    is(totals(qw(lost unlogged kept dropped)), join(' ', ('2000|2000') x 4), 'none is visible');
    finish_undo($node);
    is(totals(qw(lost unlogged)), '2000|2000 2000|2000', 'the loser is undone, unlogged rows too');
};

subtest 'decisions that the log never heard of' => sub {
    $node->stop;

    # The worker stops inside analysis, so the transaction table does not exist yet.
    $node->launch('walrec.armed_points' => 'analysis-before:wait');
    my $session = $node->wait_for_connection;
    $node->wait_at_point('analysis-before');
    $session->run($_) for q{COMMIT PREPARED 'kept'}, q{ROLLBACK PREPARED 'dropped'}, 'CHECKPOINT';
    $node->crash_and_restart;
    is($node->last_recovery->{losers}, 1, 'the server knows which one lost');
    is(totals(qw(kept dropped)), '2000|4000 2000|2000', 'and each is settled so');
};

subtest 'a restart without the worker' => sub {
    stop_with_loser();
    $node->launch(max_worker_processes => 0);
    my $session = $node->wait_for_connection;
    is(total($session, 'lost'), '2000|2000', 'the first reader runs analysis');
    is($node->last_recovery->{losers}, 1, 'and finds the loser');
    $session->run(q{SELECT walrec_checkpoint('commit_consistent')});
    is($node->last_recovery->{undo_done}, 't', 'a backend can undo it');
    fails_with($session, 'UPDATE lost SET v = 0', '53400', [qr/HINT: Raise max_worker_processes/],
        'writes are refused, since nothing would undo them');
    $node->restart;
};

subtest 'single-user mode' => sub {
    my $sum = 'SELECT sum(v) FROM lost';
    my $report = 'SELECT mode, losers, clrs_written, undo_done FROM walrec_last_recovery';
    $node->session->run('UPDATE lost SET v = 3');
    my $loser = leave_open($node, 'UPDATE lost SET v = 0');
    $node->crash;
    is(single_user($sum, $report), '6000 crash 1 2000 t', 'recovers from a crash, undo and all');

    is( single_user(
            'BEGIN', 'UPDATE lost SET v = 0',
            'ROLLBACK', 'SELECT count(*) FROM walrec_transactions', $sum),
        '0 6000',
        'does a large rollback itself');

    my ($oldest) = log_segments($node);
    single_user((q{UPDATE filler SET letters = translate(letters, 'ab', 'ba')}) x 16);
    ok(!-e $node->data_dir . "/$oldest", 'adds segments, takes checkpoints and discards');
    cmp_ok(scalar log_segments($node), '<=', 3, 'which keeps the log small');

    single_user('BEGIN', 'UPDATE lost SET v = 0');
    is(single_user($sum, $report), '6000 clean 1 2000 t', 'undoes what its last run left open');

    $node->recover;
    is(totals(qw(lost kept)), '2000|6000 2000|4000', 'and the server takes over');
};

is(twice_undone($node), '', 'nothing was undone twice');
$node->verify_ok('at the end', 'postgres');
$node->stop;

done_testing();
