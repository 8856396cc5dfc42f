# Rolling back many rows, and recovering from a crash in the middle of that, take no memory for
# each row. The same story runs on a tenth of the rows and on all; each process is stopped at the
# end of its part, and its private memory is compared.
#
# WALREC_ROLLBACK_ROWS=5000000 is the full check. prove --verbose shows the figures.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;
use Walrec::Cluster;

Walrec::Cluster::require_walrec();

my $ROWS = $ENV{WALREC_ROLLBACK_ROWS} // 200_000;
die "WALREC_ROLLBACK_ROWS must be a whole number, at least 100000\n"
  if $ROWS !~ /\A[1-9]\d{5,}\z/;

# Slack for the allocator, and half a byte a row for the dirty page table, which has an entry for
# each page. A TID for each row would be six bytes.
my $ALLOWED_KB = 512 + int($ROWS / 2048);

# No checkpoints, so that restart has everything to read and to redo.
my $node = Walrec::Cluster->create(
    'main',
    replication => 1,
    test_points => 1,
    settings => {
        'walrec.checkpoint_interval' => '1d',
        'walrec.max_redo_size' => '100GB',
        max_wal_size => '100GB',
        checkpoint_timeout => '1d',
        autovacuum => 'off'
    });

sub private_kb
{
    my ($pid) = @_;
    my ($kb) = slurp_file("/proc/$pid/status") =~ /^RssAnon:\s+(\d+) kB/m
      or die "no RssAnon for process $pid\n";
    return $kb;
}

sub worker_kb
{
    $node->wait_at_point('undo-after-clr');
    return private_kb(
        $node->session->value(
            q{SELECT pid FROM pg_stat_activity WHERE backend_type = 'walrec worker'}));
}

sub savepoint_rollback_kb
{
    my ($session, $rows) = @_;
    $node->arm_point('rollback-after-clr', 'wait', $rows - 1);
    $session->submit('BEGIN; SAVEPOINT s; UPDATE t SET v = 1; ROLLBACK TO s; COMMIT');
    $node->wait_at_point('rollback-after-clr');
    my $kb = private_kb($session->pid);
    $node->release_point('rollback-after-clr');
    is($session->result->{error}, undef, "$rows rows: the rollback to a savepoint ends");
    return $kb;
}

# Nobody can connect to release the startup process, so this restart ends in another crash.
sub analysis_and_redo_kb
{
    my $offset = -s $node->logfile;
    my $pid;
    $node->launch('walrec.armed_points' => 'redo-after:wait');
    $node->wait_until('to redo',
        sub { ($pid) = slurp_file($node->logfile, $offset) =~ /\[(\d+)\] LOG:\s+walrec redo:/ });
    my $kb = private_kb($pid);
    $node->crash;
    return $kb;
}

sub measure
{
    my ($rows) = @_;
    my $done = int($rows / 2);
    my $left = $rows - $done;
    my %kb;

    my $session = $node->session;
    $session->run('DROP TABLE IF EXISTS t');
    $session->run("CREATE TABLE t AS SELECT generate_series(1, $rows) AS n, 0 AS v");
    $kb{'a backend that rolls back to a savepoint'} = savepoint_rollback_kb($node->session, $rows);
    $session->run($_) for q{SELECT walrec_checkpoint('commit_consistent')}, 'CHECKPOINT';

    $node->arm_point('undo-after-clr', 'wait', $done - 1);
    $session->run('BEGIN; UPDATE t SET v = 2; ROLLBACK');
    $kb{'the worker, half way through a rollback'} = worker_kb();
    $node->crash;
    $kb{'analysis and redo'} = analysis_and_redo_kb();

    $node->launch('walrec.armed_points' => 'undo-after-clr:wait:' . ($left - 1));
    $node->wait_for_connection or die "the server did not start\n";
    $kb{'the worker, at the last CLR of restart'} = worker_kb();
    $node->release_point('undo-after-clr');
    $node->wait_for_undo;

    my $recovery = $node->last_recovery;
    is($recovery->{redo_applied} + $recovery->{redo_skipped},
        $rows + $done, "$rows rows: redo reads the updates and the CLRs so far");
    is($recovery->{clrs_written}, $left, "$rows rows: undo writes the rest");
    is($node->session->value('SELECT count(*), max(v) FROM t'), "$rows|0",
        "$rows rows: all undone");
    $node->verify_ok("with $rows rows", 'postgres');
    return \%kb;
}

my ($few, $many) = map { measure($_) } int($ROWS / 10), $ROWS;
for my $who (sort keys %$many)
{
    note "$who: $few->{$who} kB for a tenth, $many->{$who} kB for $ROWS rows";
    cmp_ok($many->{$who} - $few->{$who}, '<=', $ALLOWED_KB, "$who: no memory for each row");
}

done_testing();
