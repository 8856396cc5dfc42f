# A read that fails with EIO is never taken for an empty page or the end of the log. A file system
# without posix_fallocate serves as well as any.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Files qw(table_place log_segments master_place);
use Walrec::Preload qw(restart_with_library);
use Walrec::Trouble qw(create_numbers total abandon hold_undo grow_log fails_with log_position
  log_since wait_for_message);

Walrec::Cluster::require_walrec();

my $IO_ERROR = '58030';
my $node = Walrec::Cluster->create(
    'main',
    replication => 1,
    test_points => 1,
    settings => { autovacuum => 'off' });
restart_with_library($node, 'awkward_disk');
create_numbers($node->session, 't', 600);
my $table = table_place($node->session, 't', 0)->{path};
my $link = $node->data_dir . '/failing_reads';

sub fail_reads { my ($path) = @_; return symlink($path, $link) || die "could not link: $!\n"; }
sub heal { return unlink $link; }
sub failed_read { my ($path) = @_; return qr{could not read .*"$path": Input/output error}; }

for ([ 'a table' => $table ], [ 'the master record' => master_place()->{path} ],
    [ 'the log' => (log_segments($node))[0] ])
{
    my ($name, $path) = @$_;
    subtest "a query that cannot read $name" => sub {
        $node->stop;
        fail_reads($path);
        $node->start;
        fails_with($node->session, $_, $IO_ERROR, [ failed_read($path) ], $_)
          for 'TABLE t', 'UPDATE t SET v = 0';
        heal();
        is(total($node, 't'), '600|600', 'works once the disk does');
    };
}

subtest 'an undo that cannot read its table' => sub {
    hold_undo($node, 'error');
    abandon($node, 'UPDATE t SET v = 0');
    $node->stop;
    fail_reads($table);
    my $position = log_position($node);
    $node->start;
    like(wait_for_message($node, $position, qr/WARNING.*\n|walrec undo:/),
        failed_read($table), 'warns');
    is($node->last_recovery->{undo_done}, 'f', 'and waits');
    heal();
    $node->wait_for_undo;
    is(total($node, 't'), '600|600', 'until the disk works');
};

subtest 'a redo that cannot read its table' => sub {
    $node->session->run($_) for 'CHECKPOINT', 'UPDATE t SET v = 2';
    $node->crash;
    fail_reads($table);
    my $position = log_position($node);
    $node->launch;
    ok(!$node->wait_for_connection, 'stops the server');
    like(log_since($node, $position), failed_read($table), 'with the reason');
    $node->stop;
    heal();
    $node->recover;
    is(total($node, 't'), '600|1200', 'and is done at the next start');
};

subtest 'segments without posix_fallocate' => sub {
    my $session = $node->session;
    $session->run(q{BEGIN; UPDATE t SET v = 3; PREPARE TRANSACTION 'holder'});
    grow_log($session, 6);
    $node->crash_and_restart;
    grow_log($node->session, 1);

    # The worker of a running server may be half way through the next segment.
    $node->stop;
    my @sizes = map { -s $node->data_dir . "/$_" } log_segments($node);
    cmp_ok(scalar @sizes, '>=', 2, 'are added');
    is_deeply(\@sizes, [ (4 << 20) x @sizes ], 'at their full size');
    $node->recover;
    $node->session->run(q{ROLLBACK PREPARED 'holder'});
    is(total($node, 't'), '600|1200', 'and keep their records');
};

$node->verify_ok('at the end', 'postgres');
$node->stop;

done_testing();
