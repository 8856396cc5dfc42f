# A power cut at every test point loses nothing that was acknowledged and keeps nothing that was
# not committed. A point that the scenarios below never reach fails the test.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn open_transaction differences);
use Walrec::PowerCut;
use Walrec::Trouble qw(grow_log trim_log leave_open log_position log_since twice_undone);

Walrec::Cluster::require_walrec();

my $node = Walrec::Cluster->create(
    'main',
    checksums => 1,
    replication => 1,
    test_points => 1,
    initdb => ['--wal-segsize=1'],
    settings => { shared_buffers => '1MB', autovacuum => 'off', log_statement => 'none' });
create_ledger($node);
$node->session->run(<<'SQL');
CREATE TABLE receipts (n int PRIMARY KEY);
CREATE TABLE shifting AS SELECT '' AS word, repeat(md5(i::text), 30) FROM generate_series(1, 7) i
SQL
my $disk = Walrec::PowerCut->attach($node);

# Arrivals to let pass, so that the cut comes in the middle of a pass or a statement.
my %skip = (
    'append-before' => 7,
    'append-before-carrier' => 7,
    'append-after-carrier' => 7,
    'append-mid-move' => 3,
    'rollback-after-clr' => 5,
    'analysis-record' => 100,
    'redo-record' => 100,
    'undo-after-clr' => 100);

my %fate;    # by receipt: 'there', 'absent' or 'either'
my $last_receipt = 0;
my $seed = 0;

# Changes rows in place, by moves and with new keys, with a receipt, and ends with the given statements.
sub transact
{
    my ($session, $fate, @ending) = @_;
    my $receipt = ++$last_receipt;
    $fate{$receipt} = 'absent';
    $session->run(<<"SQL");
BEGIN;
SET LOCAL walrec.indexed_in_place = off;
INSERT INTO receipts VALUES ($receipt);
CALL on_both('UPDATE @ SET balance = balance + 1 WHERE id < 1000 AND id % 100 = 1');
CALL on_both('UPDATE @ SET branch = branch + 1 WHERE id < 1000 AND id % 100 = 2');
SET LOCAL walrec.indexed_in_place = on;
CALL on_both('UPDATE @ SET branch = branch + 1 WHERE id < 1000 AND id % 100 = 3');
SQL
    my $decision = pop @ending;
    $session->run($_) for @ending;
    $fate{$receipt} = 'either' if $fate eq 'there';
    $session->run($decision);
    $fate{$receipt} = $fate;
    return;
}

# Passes every point outside restart. Dies when the server does.
sub work
{
    my ($loser) = @_;
    my $session = $node->session;
    transact($session, 'there', 'COMMIT');
    transact($session, 'absent', 'ROLLBACK');
    transact($session, 'there', q{UPDATE shifting SET word = CASE word WHEN '' THEN 'word' ELSE '' END},
        'COMMIT');
    transact($session, 'there', 'SET LOCAL walrec.commit_policy = force', 'COMMIT');
    transact($session, 'there', q{PREPARE TRANSACTION 'p'}, q{COMMIT PREPARED 'p'});
    $session->run('SELECT walrec_checkpoint()');

    # The name is taken, but the template's catalog is read first.
    $session->sqlstate('CREATE DATABASE postgres STRATEGY file_copy');

    # The log can only be discarded up to the oldest open transaction.
    $loser->run('ROLLBACK');
    $session->poll_until('SELECT count(*) = 0 FROM walrec_transactions');
    $session->run('VACUUM accounts');
    grow_log($session, 6);
    $session->run('SELECT walrec_checkpoint()');
    $loser = open_transaction($node, 2);
    transact($session, 'there', 'COMMIT');
    trim_log($session);
    return;
}

sub cut_at_work
{
    my ($point) = @_;
    my $loser = open_transaction($node, 2);
    my $finished = eval { $node->arm_point($point, 'crash', $skip{$point}); work($loser); 1 };
    note "the work ended with: $@" if !$finished;
    return;
}

sub cut_in_restart
{
    my ($point) = @_;
    $node->session->run('CHECKPOINT');
    my @losers = map { open_transaction($node, $_) } 1, 2;
    transact($node->session, 'there', 'COMMIT');
    $disk->cut(seed => ++$seed);

    $node->launch('walrec.armed_points' => "$point:crash:" . ($skip{$point} // 0));
    my $survived = eval { $node->wait_for_connection && $node->wait_for_undo; 1 };
    note "the restart ended with: $@" if !$survived;
    return;
}

# What is wrong after the restart, a line a fault.
sub faults
{
    my $session = $node->session;
    $session->run(q{ROLLBACK PREPARED 'p'}) if $session->value('SELECT gid FROM pg_prepared_xacts');

    my %found = map { $_->[0] => 'there' } @{ $session->rows('TABLE receipts') };
    my @faults;
    for my $receipt (1 .. $last_receipt)
    {
        my $found = $found{$receipt} // 'absent';
        $fate{$receipt} = $found if $fate{$receipt} eq 'either';
        push @faults, "receipt $receipt is $found" if $fate{$receipt} ne $found;
    }
    $session->poll_until('SELECT count(*) = 0 FROM walrec_transactions');
    push @faults, 'the table differs from its heap twin' if differences($session);
    my $slices = $session->value('SELECT count(*), sum(balance) FROM accounts WHERE id >= 1000');
    push @faults, 'a loser left a change' if $slices ne '2000|0';
    push @faults, map { "the update at $_ has two CLRs" } split /\n/, twice_undone($node);
    return join "\n", @faults, $node->faults('postgres');
}

my @points = $node->points;
cmp_ok(scalar @points, '>=', 31, 'the view lists the points');
for my $point (@points)
{
    churn($node, 5);
    my $position = log_position($node);
    if ($point =~ /\A(?:analysis|redo|undo)-/) { cut_in_restart($point); }
    else { cut_at_work($point); }

    $disk->cut(seed => ++$seed);
    ok(index(log_since($node, $position), "test point $point crashes this process") >= 0,
        "$point is reached");
    $node->recover;
    is(faults(), '', "the data is right after a power cut at $point");
    trim_log($node->session);
}

# A free space map is not logged, so the server may find it torn and zero it.
my @complaints = grep { /PANIC|TRAP|WARNING/ && !/page verification failed|_fsm"?; zeroing/ }
  split /\n/, log_since($node, 0);
is(join("\n", @complaints), '', 'the server had no complaint');
$node->stop;

done_testing();
