package Bench::Workloads::Timeline;

# Minutes of random updates, second by second: at full speed with a checkpoint at least every
# minute, and at a steady rate on an indexed column.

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

my $STEADY_RATE = 2000;

# Notes size and checkpoints each second until pgbench exits, and whatever $each_second returns.
sub _watch
{
    my ($server, $pid, $start, $each_second) = @_;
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
            checkpoint => $checkpoint ne $previous ? 1 : 0,
            $each_second->(@series + 1)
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

# Runs pgbench with these options for that many seconds, and returns the workload's values.
sub _follow
{
    my ($server, $duration, $each_second, @options) = @_;
    my ($prefix, $output) = map { "$server->{folder}/$_" } qw(latency pgbench.log);
    my @command = $server->pgbench_command(
        @options, "--time=$duration", '--progress=1',
        '--log', "--log-prefix=$prefix", "--sampling-rate=$SAMPLING_RATE");
    my ($start, @series);
    my %values = $server->measure(
        sub {
            $start = time;
            @series = _watch($server, spawn($output, @command), $start, $each_second);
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

sub _timeline
{
    my ($server, $size) = @_;
    $server->start_pgbench($size->pgbench, checkpoint_timeout => $size->of(60, 30));
    $server->tune_walrec(checkpoint_interval => $size->of(60));
    return _follow($server, $size->of(300, 5), sub { },
        $server->script_options($Bench::Workloads::Pgbench::UPDATE_ONE));
}

sub _load_tickets
{
    my ($server, $rows) = @_;
    $server->sql($_)
      for 'CREATE TABLE tickets (id int PRIMARY KEY, reporter int, team text, opened timestamptz,
                                 touched timestamptz, summary text)',
      "INSERT INTO tickets
       SELECT i, random() * 50000, md5((i % 1000)::text), now() - i * interval '1s',
              now() - i * interval '1s', repeat('s', 80)
       FROM generate_series(1, $rows) i",
      (map { "CREATE INDEX ON tickets ($_)" } qw(reporter team opened touched)),
      'VACUUM ANALYZE tickets';
    return;
}

# Autovacuum has its defaults, but a shortened run shortens its naps too. The old snapshot, if any,
# is open for the second fifth of the run. A B-tree frees a leaf only when all of its rows have been
# updated again, so the table is small enough for that to happen within two minutes.
sub _indexed_timeline
{
    my ($server, $size, $has_old_snapshot) = @_;
    my ($duration, $rows) = ($size->of(600, 10), $size->of(40_000));
    $server->start_with('tickets', sub { _load_tickets($server, $rows) },
        autovacuum_naptime => $size->of(60));
    $server->warm_up;

    my $holder;
    my $each_second = sub {
        my ($elapsed) = @_;
        my $is_held =
          $has_old_snapshot && $elapsed >= 0.2 * $duration && $elapsed < 0.4 * $duration;
        $holder //= Bench::Workloads::Pgbench::hold_snapshot($server) if $is_held;
        $holder->disconnect if $holder && !$is_held;
        undef $holder if !$is_held;
        return table => $server->sql(q{SELECT pg_total_relation_size('tickets')});
    };
    my $update = 'UPDATE tickets SET touched = clock_timestamp() WHERE id = :aid';
    my %values = _follow($server, $duration, $each_second, "--rate=$STEADY_RATE",
        $server->script_options($update, accounts => $rows));
    my @sizes = map { $_->{table} } @{ $values{series} };
    return %values, table => $sizes[-1], late_growth => $sizes[-1] / $sizes[ 0.7 * $#sizes ];
}

sub _indexed_workload
{
    my ($name, $has_old_snapshot) = @_;
    return {
        name => $name,
        title => "ten minutes of $STEADY_RATE updates a second on one of five indexes"
          . ($has_old_snapshot ? ', with an old snapshot for two' : '')
          . ", plotted in $name.svg",
        once => 1,
        run => sub { _indexed_timeline(@_, $has_old_snapshot) },
        metrics => [
            [ table => 'table and indexes at the end', 'bytes' ],
            [ late_growth => 'that over their size three minutes earlier', 'times' ],
            [ size => 'all relation files at the end', 'bytes' ],
            [ log => 'WAL each', 'bytes' ],
            [ p99 => '99th percentile of latency', 'seconds' ]
        ]
    };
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
      },
      _indexed_workload('timeline-indexed', 0),
      _indexed_workload('timeline-indexed-old', 1);
}

1;
