package Bench::Workloads::Past;

# Reading the past beside a plain scan, and taking an UPDATE back beside the UPDATE itself.

use strict;
use warnings;

use Bench::Util qw(median timed);
use Bench::Workloads::Pgbench;

my $SUM = 'SELECT sum(abalance) FROM';

sub _scan_time
{
    my ($server, $source, $expected) = @_;
    my $scan = sub { $server->sql("$SUM $source") == $expected or die "$source has a wrong sum\n" };
    return median(map { timed($scan) } 1 .. 5);
}

sub _past
{
    my ($server, $size, $variant) = @_;
    return if !$server->is_walrec;
    $server->start_pgbench(
        $size->pgbench(10),
        max_parallel_workers_per_gather => 0,
        'walrec.history' => '1h');
    my $update = $Bench::Workloads::Pgbench::UPDATE_ALL;
    my $changed = $server->{accounts} / 100;
    my $point = $server->sql('SELECT walrec_history_point()');
    $server->sql("$update WHERE aid % 100 = 0");
    my $scan =
      $variant eq 'plain SQL'
      ? _scan_time($server, 'pgbench_accounts', $changed)
      : _scan_time($server, "walrec_as_of(NULL::pgbench_accounts, '$point')", 0);

    my $xid;
    my %values = $server->measure(
        sub { $xid = $server->sql("$update; SELECT pg_current_xact_id()::xid"); 1 });
    return %values, scan => $scan if $variant eq 'plain SQL';
    %values = $server->measure(sub { $server->sql("SELECT walrec_revert('$xid')"); 1 });
    die "the revert left changes behind\n" if $server->sql("$SUM pgbench_accounts") != $changed;
    return %values, scan => $scan;
}

sub workloads
{
    return {
        name => 'past',
        title => 'a million rows: walrec_as_of beside a scan, walrec_revert beside the UPDATE',
        variants => [ 'plain SQL', 'from history' ],
        run => \&_past,
        metrics => [
            [ scan => 'a scan after 1% of the rows changed', 'seconds' ],
            [ time => 'a change of every row: time', 'seconds' ],
            [ log => 'a change of every row: WAL', 'bytes' ],
            $Bench::Workloads::Pgbench::MEMORY
        ]
    };
}

1;
