# A write or a sync that fails with EIO is never taken for done: the error names the file, no
# checkpoint counts, and a power cut afterwards loses nothing.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Files qw(table_place);
use Walrec::PowerCut;
use Walrec::Trouble qw(create_numbers total leave_open finish_undo fails_with log_position
  wait_for_message twice_undone);

Walrec::Cluster::require_walrec();

my $IO_ERROR = '58030';

# The table is larger than the buffers, and only those who need a buffer write pages.
my $node = Walrec::Cluster->create(
    'main',
    checksums => 1,
    replication => 1,
    test_points => 1,
    settings => {
        shared_buffers => '512kB',
        bgwriter_lru_maxpages => 0,
        autovacuum => 'off',
        log_statement => 'none' });
create_numbers($node->session, 'large', 8000);
create_numbers($node->session, 'small', 100);
my $disk = Walrec::PowerCut->attach($node);
my %path = map { $_ => table_place($node->session, $_, 0)->{path} } qw(large small);
my $seed = 0;
my $small_sum = 100;

sub failed_write
{
    my ($path) = @_;
    return qr{could not write blocks? [\d.]+ in file "$path\d*": Input/output error};
}

sub survives_power_cut
{
    $disk->cut(seed => ++$seed, odds => 'drop');
    $node->recover;
    is(total($node, 'large') . ' ' . total($node, 'small'),
        "8000|8000 100|$small_sum", 'after a power cut the commits are there, and nothing else');
    is(twice_undone($node), '', 'nothing was undone twice');
    return;
}

sub commit_to_small
{
    my ($session) = @_;
    $session->run('UPDATE small SET v = v + 1');
    $small_sum += 100;
    return;
}

for ([ table => $path{large} ], [ log => 'base/9/' ])
{
    my ($kind, $path) = @$_;
    subtest "a change that must write a $kind page" => sub {
        my $session = $node->session;
        $session->run('CHECKPOINT');
        $disk->fail(calls => 'write', error => 'EIO', path => "$path*");
        fails_with($session, 'UPDATE large SET v = 2', $IO_ERROR, [ failed_write($path) ], 'fails');
        $disk->heal;
        is(total($session, 'large'), '8000|8000', 'and leaves no trace');
        finish_undo($node);
        commit_to_small($session);
        survives_power_cut();
    };
}

subtest 'a rollback that must write a page' => sub {
    my $session = leave_open($node, 'UPDATE large SET v = 2 WHERE id % 10 = 0');
    $disk->fail(calls => 'write', error => 'EIO', path => $path{large});
    like($session->run('ROLLBACK')->{notices}[0], failed_write($path{large}), 'warns');
    $disk->heal;
    is(total($session, 'large'), '8000|8000', 'and counts all the same');
    finish_undo($node);
    survives_power_cut();
};

subtest 'a checkpoint that cannot write' => sub {
    my $session = $node->session;
    my $checkpoint = 'SELECT checkpoint_lsn FROM walrec_stats';
    my $before = $session->value($checkpoint);
    commit_to_small($session);
    $disk->fail(calls => 'write', error => 'EIO', path => $path{small});
    fails_with($session, "SELECT walrec_checkpoint('$_')",
        $IO_ERROR, [ failed_write($path{small}) ], "$_ fails")
      for qw(cache_consistent commit_consistent nonquiescent);
    is($session->value($checkpoint), $before, 'the master record stays');
    $disk->heal;
    commit_to_small($node->session);
    survives_power_cut();
};

subtest 'a forced commit that cannot write' => sub {
    my $session = leave_open($node, 'SET walrec.commit_policy = force; UPDATE small SET v = -1');

    # The helper's own work may have pushed those pages out; these are surely dirty.
    $session->run('UPDATE small SET v = -2');
    $disk->fail(calls => 'write', error => 'EIO', path => $path{small});
    fails_with($session, 'COMMIT', $IO_ERROR, [ failed_write($path{small}) ], 'fails');
    survives_power_cut();
};

# The kernel may have dropped the pages, so a second sync proves nothing. The server stops.
for my $error (qw(EIO ENOSPC))
{
    subtest "a checkpoint whose sync fails with $error" => sub {
        my $session = $node->session;
        my $position = log_position($node);
        commit_to_small($session);
        $disk->fail(calls => 'sync', error => $error, path => $path{small}, times => 1);
        ok($session->query(q{SELECT walrec_checkpoint('cache_consistent')})->{lost}, 'is fatal');
        like(
            wait_for_message($node, $position, qr/PANIC.*\n/),
            qr/PANIC: +could not fsync file "$path{small}"/,
            'and names the file');
        survives_power_cut();
    };
}

subtest 'a checkpoint of a table whose file has gone' => sub {
    my $session = $node->session;
    create_numbers($session, 'dropped', 100);
    my $file = $node->data_dir . '/' . table_place($session, 'dropped', 0)->{path};
    $session->run($_) for 'DROP TABLE dropped', 'CHECKPOINT';
    ok(!-e $file, 'the file is unlinked');
    is($session->sqlstate('SELECT walrec_checkpoint()'), '00000', 'which is no failure');
};

$node->verify_ok('at the end', 'postgres');
$node->stop;

done_testing();
