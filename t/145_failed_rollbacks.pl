# A rollback that fails, or whose backend is leaving, is finished by someone else. A transaction
# never commits over the unfinished undo of a subtransaction.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Trouble qw(create_numbers total leave_open abandon hold_undo finish_undo fails_with
  log_since twice_undone);

Walrec::Cluster::require_walrec();

my $node = Walrec::Cluster->create(
    'main',
    replication => 1,
    test_points => 1,
    settings => { autovacuum => 'off' });
my $session = $node->session;
create_numbers($session, $_, 100) for qw(t parent);
create_numbers($session, 'large', 2000);

sub handed_over
{
    return $node->session->value(
        q{SELECT count(*) FROM walrec_transactions WHERE state = 'aborting' AND pid IS NULL});
}

# Past the horizon, a row that undo had missed would pass for committed.
sub settled_total
{
    my ($table) = @_;
    finish_undo($node);
    $node->session->run('SELECT walrec_checkpoint()');
    return total($node, $table);
}

# Runs statements whose undo fails after its third CLR.
sub with_failing_undo
{
    my ($who, $sql) = @_;
    $node->arm_point('rollback-after-clr', 'error', 2);
    my $result = $who->query($sql);
    $node->release_point('rollback-after-clr');
    return $result;
}

subtest 'who does a rollback' => sub {
    hold_undo($node);
    $session->run('BEGIN; UPDATE t SET v = 0; ROLLBACK');
    is(handed_over(), 0, 'a small one is done at once');
    $session->run('BEGIN; UPDATE large SET v = 0; ROLLBACK');
    is(handed_over(), 1, 'a large one goes to the worker');
    abandon($node, 'UPDATE t SET v = 0');
    is(handed_over(), 2, 'as does that of a backend that exits');

    my $victim = leave_open($node, 'UPDATE parent SET v = 0; SAVEPOINT s; DELETE FROM parent');
    $session->run('SELECT pg_terminate_backend(' . $victim->pid . ', 180000)');
    is(handed_over(), 3, 'or is terminated inside a subtransaction');
    is(join(' ', map { settled_total($_) } qw(t large parent)),
        '100|100 2000|2000 100|100', 'the worker finishes them');
};

for my $point ($node->points('rollback-'))
{
    subtest "an error at $point" => sub {
        hold_undo($node);
        $node->arm_point($point, 'error');

        # The statement fails with a scan open and its page pinned.
        my $result = $session->query('UPDATE t SET v = 1 / (id - 50) + 7');
        $node->release_point($point);
        is($result->{sqlstate}, '22012', 'the first error is the one reported');
        like($result->{notices}[0], qr/\AWARNING: .*$point failed/, 'the second is a warning');
        is(handed_over(), 1, 'the rollback goes to the worker');
        is(total($session, 't'), '100|100', 'the session goes on');

        $session->run('SET statement_timeout = 10');
        is($session->sqlstate('SELECT pg_sleep(180)'), '57014', 'and still takes interrupts');
        $session = $node->session;
        is(settled_total('t'), '100|100', 'the worker finishes');
    };
}

my $savepoint = 'UPDATE parent SET v = v + 1; SAVEPOINT s; UPDATE t SET v = 0';
my $parent_sum = 100;
for (
    [ 'COMMIT', 1 ],
    [ 'ROLLBACK', 0 ],
    [ q{PREPARE TRANSACTION 'p'}, 1, q{COMMIT PREPARED 'p'} ],
    [ 'RELEASE s; UPDATE t SET v = v * 1; COMMIT', 1 ],
    [ 'ROLLBACK TO s; SAVEPOINT u; DELETE FROM t; ROLLBACK TO s; COMMIT', 1 ],
    [ 'CREATE INDEX probe ON t ((1 / v)); DROP INDEX probe; COMMIT', 1 ])
{
    my ($ending, $commits, @decision) = @$_;
    subtest "the undo of a subtransaction fails, then $ending" => sub {
        $session->run("BEGIN; $savepoint");
        like(with_failing_undo($session, 'ROLLBACK TO s')->{notices}[0], qr/failed/, 'it warns');
        is(total($session, 't'), '100|100', 'the transaction does not see those changes');
        $session->run($_) for $ending, @decision;
        $parent_sum += 100 * $commits;
        is(settled_total('t'), '100|100', 'they are undone');
        is(total($node, 'parent'), "100|$parent_sum", 'and the earlier ones share its fate');
    };
}

subtest 'an undo that fails again at the end' => sub {
    for my $ending ('COMMIT', q{PREPARE TRANSACTION 'p'})
    {
        $session->run("BEGIN; $savepoint");
        with_failing_undo($session, 'ROLLBACK TO s');
        $node->arm_point('append-before', 'error');
        fails_with($session, $ending, 'XX000', [qr/append-before failed/], "fails $ending");
        $node->release_point('append-before');
        is(join(' ', map { settled_total($_) } qw(t parent)),
            "100|100 100|$parent_sum", 'and all is undone');
    }
};

subtest 'an exception block whose undo fails' => sub {
    my $result = with_failing_undo($session, <<'SQL');
DO $$ BEGIN
  BEGIN UPDATE t SET v = 1 / (id - 50) + 7; EXCEPTION WHEN division_by_zero THEN
    UPDATE parent SET v = v + 1 WHERE id = 1 AND SQLERRM = 'division by zero';
  END;
END $$
SQL
    $parent_sum++;
    is($result->{tag}, 'DO', 'still runs its handler');
    is(join(' ', map { settled_total($_) } qw(t parent)), "100|100 100|$parent_sum", 'rightly');
};

subtest 'temporary tables' => sub {
    my $owner = $node->session;
    create_numbers($owner, 'scratch', 2000, 'TEMP');
    hold_undo($node);
    $owner->run('BEGIN; UPDATE scratch SET v = 0; UPDATE large SET v = 0; ROLLBACK');
    is(handed_over(), 0, 'their backend does even a large rollback');
    is(total($owner, 'scratch'), '2000|2000', 'and has its rows back');

    for my $rollback ('ROLLBACK', 'ROLLBACK TO s')
    {
        $owner = $node->session;
        create_numbers($owner, 'scratch', 100, 'TEMP');
        $owner->run('BEGIN; UPDATE t SET v = 0; SAVEPOINT s; UPDATE scratch SET v = 0');
        like(
            with_failing_undo($owner, $rollback)->{notices}[-1],
            qr/could not roll back changes to a temporary/,
            "a $rollback that fails says so");
        ok($owner->query('TABLE scratch')->{lost}, 'and ends the session');
        is(settled_total('t'), '100|100', 'the worker undoes the other tables');
    }

    # The next session may get the same backend slot, and so the same temporary schema.
    hold_undo($node);
    abandon($node, 'CREATE TEMP TABLE scratch AS TABLE t; UPDATE scratch SET v = 0; DELETE FROM t');
    $owner = $node->session;
    create_numbers($owner, 'scratch', 100, 'TEMP');
    is(settled_total('t'), '100|100', 'also after their backend has exited');
    is(total($owner, 'scratch'), '100|100', 'and leaves the temporary tables of others alone');
};

is(twice_undone($node), '', 'nothing was undone twice');
$node->verify_ok('at the end', 'postgres');
$node->stop;
my @complaints = grep { /PANIC|TRAP|WARNING/ && !/failed on request|temporary walrec table/ }
  split /\n/, log_since($node, 0);
is(join("\n", @complaints), '', 'no pin, lock or buffer leaked');

done_testing();
