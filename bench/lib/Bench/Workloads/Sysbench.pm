package Bench::Workloads::Sysbench;

# sysbench on heap, walrec and InnoDB: 2 million rows, uniform keys, 4 threads, durable commits.

use strict;
use warnings;

use Bench::Util qw(capture);
use Bench::Workloads::Pgbench;

sub _run
{
    my ($server, $size, $test, $transactions) = @_;
    my @sysbench =
      ('sysbench', $test, $server->sysbench_options, '--table-size=' . $size->of(2_000_000));
    $server->start_with(
        'sysbench',
        sub { capture(@sysbench, 'prepare'); $server->after_load },
        $server->durable_settings($size->cache_megabytes));
    $server->warm_up;

    # Equal work, not equal time: a longer run would spread its page images over more updates.
    return $server->measure_with_disk(
        sub {
            my $output = capture(@sysbench, qw(--threads=4 --rand-type=uniform --time=0),
                "--rand-seed=$server->{seed}", '--events=' . $size->of($transactions), 'run');
            my @result = $output =~ /^\s*transactions:\s*(\d+).*^\s*total time:\s*([\d.]+)s/ms;
            return @result ? @result : die "sysbench gave no result:\n$output\n";
        });
}

sub _metrics
{
    return [
        [ time => 'time each', 'seconds' ],
        [ log => 'WAL or redo each', 'bytes' ],
        [ disk => 'written to disk each', 'bytes' ],
        $Bench::Workloads::Pgbench::MEMORY
    ];
}

sub workloads
{
    return (
        {
            name => 'sysbench-update',
            title => '100,000 transactions of oltp_update_non_index',
            innodb => 1,
            run => sub { _run(@_, 'oltp_update_non_index', 100_000) },
            metrics => _metrics()
        },
        {
            name => 'sysbench-read-write',
            title => '10,000 transactions of oltp_read_write',
            innodb => 1,
            run => sub { _run(@_, 'oltp_read_write', 10_000) },
            metrics => _metrics()
        });
}

1;
