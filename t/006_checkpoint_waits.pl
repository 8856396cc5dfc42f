# Who waits while a checkpoint of each mode is flushing, and checkpoints that wait for prepared
# transactions and for undo. specs/checkpoint_*.spec have the waits for running transactions.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";
use Test::More;
use Walrec::Cluster;
use Walrec::Trouble qw(hold_undo);

Walrec::Cluster::require_walrec();
my $node = Walrec::Cluster->create('main', test_points => 1,
    settings => { 'walrec.checkpoint_interval' => '1d' });
my ($main, $checkpointer, $active) = map { $node->session } 1 .. 3;
$main->run('CREATE TABLE t (id int PRIMARY KEY, v int); CREATE TABLE plain (v int) USING heap');
$main->run('INSERT INTO t SELECT generate_series(1, 2000), 0');

my %STATEMENT = (
    read => 'SELECT sum(v) FROM t',
    heap => 'INSERT INTO plain VALUES (1)',
    insert => 'INSERT INTO t SELECT min(id) - 1, 0 FROM t',
    update => 'UPDATE t SET v = v + 1 WHERE id = 2',
    delete => 'DELETE FROM t WHERE id = (SELECT max(id) FROM t)',
    lock => 'SELECT FROM t WHERE id = 3 FOR UPDATE');
my %session = map { $_ => $node->session } keys %STATEMENT;

sub hold_checkpoint
{
    my ($mode) = @_;
    $node->arm_point('checkpoint-after-begin', 'wait');
    $checkpointer->submit("SELECT walrec_checkpoint('$mode')");
    $node->wait_at_point('checkpoint-after-begin');
    return;
}

sub errors_of
{
    my (@sessions) = @_;
    return join ', ', map { $_->result->{error} // () } @sessions;
}

my %WAITERS = (
    fuzzy => '',
    nonquiescent => '',
    cache_consistent => 'delete insert lock update',
    commit_consistent => 'delete insert lock update');
for my $mode (sort keys %WAITERS)
{
    hold_checkpoint($mode);
    my @waiters = grep { $session{$_}->submit($STATEMENT{$_}); $session{$_}->blocks }
      sort keys %STATEMENT;
    is("@waiters", $WAITERS{$mode}, "who waits while a $mode checkpoint flushes");
    $node->release_point('checkpoint-after-begin');
    is(errors_of($checkpointer, values %session), '', 'all succeed once it is over');
}

$active->run('BEGIN; UPDATE t SET v = 1 WHERE id = 1');
hold_checkpoint('cache_consistent');
$active->submit('UPDATE t SET v = 2 WHERE id = 1');
ok($active->blocks, 'a cache-consistent checkpoint also holds up an active transaction');
is($main->value('SELECT pg_blocking_pids(' . $active->pid . ')'),
    '{' . $checkpointer->pid . '}', 'which shows whom it waits for');
$checkpointer->cancel;
is($checkpointer->result->{sqlstate}, '57014', 'the checkpoint can be cancelled');
is(errors_of($active), '', 'and the change goes ahead');
$node->release_point('checkpoint-after-begin');

hold_checkpoint('cache_consistent');
is($active->run('COMMIT')->{tag}, 'COMMIT', 'a commit changes no page, so it does not wait');
$active->submit($STATEMENT{update});
ok($active->blocks, 'its next change does');
$main->run('SELECT pg_terminate_backend(' . $checkpointer->pid . ')');
is(errors_of($active), '', "until the checkpoint's session is terminated");
$node->release_point('checkpoint-after-begin');
$checkpointer = $node->session;

for my $mode (qw(nonquiescent commit_consistent))
{
    $active->run(q{BEGIN; UPDATE t SET v = 3 WHERE id = 1; PREPARE TRANSACTION 'p'});
    $checkpointer->submit("SELECT walrec_checkpoint('$mode')");
    ok($checkpointer->blocks, "a $mode checkpoint waits for a prepared transaction");
    $main->run(q{ROLLBACK PREPARED 'p'});
    is(errors_of($checkpointer), '', 'until that is rolled back');
    is($main->value('SELECT count(*) FROM walrec_transactions'), 0, 'and undone');

    # A rollback this large is left to the worker, which stands still.
    hold_undo($node);
    $active->run('BEGIN; UPDATE t SET v = 4; ROLLBACK');
    $node->wait_at_point('undo-before');
    is($main->value('SELECT state FROM walrec_transactions'), 'aborting', 'undo is pending');
    $checkpointer->run("SELECT walrec_checkpoint('$mode')");
    is($main->value('SELECT count(*) FROM walrec_transactions'),
        0, "a $mode checkpoint finishes it first");
    $node->release_point('undo-before');
}
$node->verify_ok;

done_testing();
