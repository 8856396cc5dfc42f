package Bench::Workloads::Timeline;

# Five minutes of random updates, second by second, with a checkpoint at least every minute.

use strict;
use warnings;

use Bench::Postgres;
use Bench::Util qw(median percentile read_file spawn);
use Bench::Workloads::Pgbench;
use List::Util qw(max min sum0);
use POSIX qw(WNOHANG);
use Time::HiRes qw(sleep time);

# Logging every transaction would slow the clients down.
my $SAMPLING_RATE = 0.1;

# Notes size and checkpoints each second until pgbench exits.
sub _watch
{
    my ($server, $pid, $start) = @_;
    my @series;
    my $checkpoint = $server->last_checkpoint;
    while (!waitpid $pid, WNOHANG)
    {
        sleep max(0, $start + @series + 1 - time);
        my $previous = $checkpoint;
        $checkpoint = $server->last_checkpoint;
        push @series,
          {
            second => @series + 1,
            size => $server->data_bytes,
            checkpoint => $checkpoint ne $previous ? 1 : 0
          };
    }
    die "pgbench failed:\n" . read_file("$server->{folder}/pgbench.log") . "\n" if $?;
    return @series;
}

# The sampled latencies in seconds, by the second in which the transaction ended.
sub _read_latencies
{
    my ($prefix, $start) = @_;
    my @latencies;
    for my $path (glob "$prefix.*")
    {
        for my $line (split /\n/, read_file($path))
        {
            my (undef, undef, $latency, undef, $seconds, $microseconds) = split ' ', $line;
            push @{ $latencies[ $seconds + $microseconds / 1e6 - $start ] }, $latency / 1e6;
        }
        unlink $path;
    }
    return @latencies;
}

# The rate of the 21 seconds around a checkpoint over that of the 3 around it: 1 means no dip.
sub _slowdown_at
{
    my ($checkpoint, @series) = @_;
    my $mean_rate = sub {
        my ($reach) = @_;
        my @rates =
          map { $_->{rate} // () } grep { abs($_->{second} - $checkpoint) <= $reach } @series;
        return sum0(@rates) / max(1, scalar @rates);
    };
    return $mean_rate->(10) / max(1, $mean_rate->(1));
}

sub _timeline
{
    my ($server, $size) = @_;
    my $duration = $size->of(300, 5);
    $server->start_pgbench($size->pgbench, checkpoint_timeout => $size->of(60, 30));
    $server->tune_walrec(checkpoint_interval => $size->of(60));

    my ($prefix, $output) = map { "$server->{folder}/$_" } qw(latency pgbench.log);
    my @command = $server->pgbench_command(
        $server->script_options($Bench::Workloads::Pgbench::UPDATE_ONE),
        "--time=$duration", '--progress=1',
        '--log', "--log-prefix=$prefix", "--sampling-rate=$SAMPLING_RATE");
    my ($start, @series);
    my %values = $server->measure(
        sub {
            $start = time;
            @series = _watch($server, spawn($output, @command), $start);
            return Bench::Postgres::parse_pgbench(read_file($output));
        });

    my %rate = read_file($output) =~ /^progress: (\d+)[.]\d s, ([\d.]+) tps/mg;
    my @latencies = _read_latencies($prefix, $start);
    @series = grep { $_->{second} < $duration } @series;
    for my $point (@series)
    {
        my $sample = $latencies[ $point->{second} - 1 ];
        $point->{rate} = $rate{ $point->{second} };
        $point->{p99} = percentile(99, @$sample) if $sample;
    }
    my @rates = map { $_->{rate} // () } @series;
    my @slowdowns = map { _slowdown_at($_->{second}, @series) } grep { $_->{checkpoint} } @series;
    $values{at_checkpoint} = median(@slowdowns) if @slowdowns;
    return %values,
      series => \@series,
      p99 => percentile(99, map { @{ $_ // [] } } @latencies),
      dip => median(@rates) / max(1, min @rates),
      size => $series[-1]{size};
}

sub workloads
{
    return {
        name => 'timeline',
        title => 'five minutes of random updates, one round, plotted in timeline.svg',
        once => 1,
        run => \&_timeline,
        metrics => [
            [ time => 'time each', 'seconds' ],
            [ p99 => '99th percentile of latency', 'seconds' ],
            [ log => 'WAL each', 'bytes' ],
            [ dip => 'median second over the slowest', 'times' ],
            [ at_checkpoint => 'slowdown at a checkpoint', 'times' ],
            [ size => 'all relation files at the end', 'bytes' ],
            $Bench::Workloads::Pgbench::MEMORY
        ]
    };
}

1;
