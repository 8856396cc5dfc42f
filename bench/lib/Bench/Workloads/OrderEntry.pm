package Bench::Workloads::OrderEntry;

# The order-entry application in bench/order_entry. A smaller size shrinks the warehouses and the
# time between checkpoints alike, so that a page is changed as often between two of them.

use strict;
use warnings;

use Bench::Util qw(capture read_file);
use FindBin;

my $FOLDER = "$FindBin::RealBin/order_entry";
my $WAREHOUSES = 10;
my $MANY_WAREHOUSES = 30;
my $BUFFER_MB_EACH = 205;
my $CHECKPOINT_SECONDS = 60;
my $INTERVALS = 2;
my $SIZE = q{SELECT sum(pg_%s_size(oid)) FROM pg_class
             WHERE relnamespace = 'public'::regnamespace AND relkind = 'r'};

sub _sizes
{
    my ($server) = @_;
    return map { $server->sql(sprintf $SIZE, $_) } qw(table indexes);
}

sub _load
{
    my ($server, $warehouses) = @_;
    my $load = read_file("$FOLDER/load.sql") =~ s/:warehouses/$warehouses/gr;
    $server->sql(read_file("$FOLDER/$_.sql")) for qw(schema transactions);
    my %values = $server->measure(sub { $server->sql($load); $server->sql('VACUUM'); 1 });
    return { load_time => $values{time}, load_log => $values{log} };
}

# The data is loaded once for each server, so every round reports that one load.
sub _start
{
    my ($server, $warehouses, %settings) = @_;
    my $name = "order-entry-$warehouses";
    $server->start_with(
        $name,
        sub { $server->{loads}{$name} = _load($server, $warehouses) },
        shared_buffers => $warehouses * $BUFFER_MB_EACH . 'MB',
        checkpoint_timeout => '1d',
        max_wal_size => '100GB',
        %settings);
    $server->warm_up;
    return %{ $server->{loads}{$name} };
}

# Runs the clients from one checkpoint to the next, a few times, and checks the result.
sub _run
{
    my ($server, $warehouses, $limit) = @_;
    my ($count, $seconds) = (0, 0);
    my %values = $server->measure(
        sub {
            for my $interval (1 .. $INTERVALS)
            {
                $server->flush if $interval > 1;
                my ($done, $took) = Bench::Postgres::parse_pgbench(
                    capture(
                        $server->pgbench_command(
                            $server->client_options(phase => $interval),
                            "--define=warehouses=$warehouses",
                            "--file=$FOLDER/client.sql", $limit)));
                $count += $done;
                $seconds += $took;
            }
            return $count, $seconds;
        });
    @values{qw(tables indexes)} = _sizes($server);
    $server->sql(q{SET work_mem = '256MB'; SET jit = off});
    my $broken = $server->sql(read_file("$FOLDER/consistency.sql"));
    die "on $server->{name}, these conditions do not hold:\n$broken\n" if $broken ne '';
    return %values;
}

sub _beside_heap
{
    my ($full_count, $server, $size) = @_;
    my $warehouses = $size->of($full_count);
    my %load = _start($server, $warehouses);
    my ($tables, $indexes) = _sizes($server);
    my %run = _run($server, $warehouses, '--time=' . $size->of($CHECKPOINT_SECONDS, 6));
    return %load, %run,
      loaded_size => $tables + $indexes,
      growth => ($run{tables} + $run{indexes} - $tables - $indexes) / $run{count};
}

# Equal work, not equal time, so that the sizes compare.
sub _with_history
{
    my ($server, $size, $variant) = @_;
    my $warehouses = $size->of($WAREHOUSES);
    _start($server, $warehouses, $variant eq 'history on' ? ('walrec.history' => '1h') : ());
    $server->sql('SHOW walrec.history') if $server->is_walrec;
    return _run($server, $warehouses, '--transactions=' . $size->of(10_000)),
      files => $server->data_bytes;
}

sub workloads
{
    my @run = (
        [ time => 'time each', 'seconds' ],
        [ processor => 'processor time each', 'seconds' ],
        [ log => 'WAL each', 'bytes' ]);
    return (
        {
            name => 'order-entry',
            title => 'two minutes of order entry in 10 warehouses, checkpoints a minute apart',
            run => sub { _beside_heap($WAREHOUSES, @_) },
            metrics => [
                @run,
                [ growth => 'growth of tables and indexes each', 'bytes' ],
                [ load_time => 'load: time', 'seconds' ],
                [ load_log => 'load: WAL', 'bytes' ],
                [ loaded_size => 'load: tables and indexes', 'bytes' ]
            ]
        },
        {
            name => 'order-entry-large',
            title => 'the same in 30 warehouses, so that a page changes less often',
            run => sub { _beside_heap($MANY_WAREHOUSES, @_) },
            metrics => \@run
        },
        {
            name => 'order-entry-history',
            title => '80,000 order-entry transactions with walrec.history off and on',
            variants => [ 'history off', 'history on' ],
            run => \&_with_history,
            metrics => [
                @run,
                [ tables => 'tables afterwards', 'bytes' ],
                [ indexes => 'indexes afterwards', 'bytes' ],
                [ files => 'all relation files, log included', 'bytes' ]
            ]
        });
}

1;
