package Bench::Workloads::Pgbench;

# Workloads on pgbench's tables, whose rows never change size. Unless they say otherwise:
# scale 30, 1 GB of warm shared buffers, 4 clients, prepared statements, asynchronous commit.
# "Time each" is elapsed time over the number of transactions.

use strict;
use warnings;

use Bench::Util qw(median timed);
use List::Util qw(max);

our $UPDATE_ONE = 'UPDATE pgbench_accounts SET abalance = abalance + 1 WHERE aid = :aid';
our $UPDATE_ALL = 'UPDATE pgbench_accounts SET abalance = abalance + 1';
our $MEMORY = [ memory => 'peak private memory', 'bytes' ];
my $APPEND_LOCK = [ append_lock => 'an append excludes others for', 'seconds' ];

sub _random_updates
{
    my ($server, $size) = @_;
    $server->start_pgbench($size->pgbench);
    return $server->measure_with_disk(sub { $server->run_pgbench($UPDATE_ONE, $size->of(50_000)) }),
      _append_lock($server);
}

sub _append_lock
{
    my ($server) = @_;
    return if !$server->is_walrec;
    return append_lock => $server->sql('SELECT append_lock_ns FROM walrec_stats') / 1e9;
}

# The snapshot lasts as long as the returned session.
sub hold_snapshot
{
    my ($server) = @_;
    my $session = $server->session;
    $session->run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
    return $session;
}

sub _old_snapshot
{
    my ($server, $size) = @_;
    $server->start_pgbench($size->pgbench);
    my $holder = hold_snapshot($server);
    my $update = sub { $server->run_pgbench($UPDATE_ONE, $size->of($_[0]), accounts => 10) };
    my %early = $server->measure(sub { $update->(4_000) });
    $update->(36_000);
    my %late = $server->measure(sub { $update->(4_000) });
    $holder->disconnect;
    return %late, slowdown => $late{time} / $early{time};
}

sub _update_all
{
    my ($server, $size) = @_;
    $server->start_pgbench($size->pgbench(10));
    return $server->measure(sub { $server->sql($UPDATE_ALL); 1 }),
      size => $server->sql(q{SELECT pg_total_relation_size('pgbench_accounts')}),
      files => $server->data_bytes,
      _append_lock($server);
}

sub _tpcb
{
    my ($server, $size) = @_;
    $server->start_pgbench($size->pgbench, synchronous_commit => 'on');
    return $server->measure(sub { $server->run_pgbench('tpcb-like', $size->of(50_000)) }),
      $server->crash_and_restart;
}

sub _point_select
{
    my ($server, $size) = @_;
    $server->start_pgbench($size->pgbench);
    return $server->measure(sub { $server->run_pgbench('select-only', $size->of(200_000)) });
}

sub _scan
{
    my ($server, $size) = @_;
    $server->start_pgbench($size->pgbench, max_parallel_workers_per_gather => 0);
    my $scan = sub { $server->sql('SELECT sum(abalance) FROM pgbench_accounts') };
    return $server->measure(sub { return 1, median(map { timed($scan) } 1 .. 7) });
}

sub _load
{
    my ($server, $size) = @_;
    my ($scale, %settings) = $size->pgbench;
    $server->start_empty(%settings);
    return $server->measure(sub { $server->load_pgbench($scale); 1 }),
      size => $server->sql(q{SELECT pg_table_size('pgbench_accounts')});
}

# A unit of scale is 15 MB of heap table and index.
sub _small_cache
{
    my ($server, $size) = @_;
    my ($scale) = $size->pgbench;
    $server->start_pgbench($scale, shared_buffers => max(4096, $scale * 1536) . 'kB');
    my %reads = $server->measure(sub { $server->run_pgbench('select-only', $size->of(100_000)) });
    return read_time => $reads{time},
      $server->measure_with_disk(
        sub { $server->run_pgbench($UPDATE_ONE, $size->of(100_000), phase => 1) });
}

sub workloads
{
    return (
        {
            name => 'random-updates',
            title => '50,000 random one-row updates just after a checkpoint',
            run => \&_random_updates,
            metrics => [
                [ log => 'WAL each', 'bytes' ], [ time => 'time each', 'seconds' ],
                [ disk => 'written to disk each', 'bytes' ], $APPEND_LOCK, $MEMORY
            ]
        },
        {
            name => 'old-snapshot',
            title => 'updates among 10 rows while an old snapshot stays open',
            run => \&_old_snapshot,
            metrics => [
                [ time => 'time each after 40,000', 'seconds' ],
                [ slowdown => 'that time over the first', 'times' ], $MEMORY
            ]
        },
        {
            name => 'update-all',
            title => 'one UPDATE of every row, at scale 10',
            run => \&_update_all,
            metrics => [
                [ time => 'time', 'seconds' ],
                [ size => 'table and index afterwards', 'bytes' ],
                [ files => 'all relation files, log included', 'bytes' ], $APPEND_LOCK, $MEMORY
            ]
        },
        {
            name => 'tpcb',
            title => '50,000 TPC-B transactions with durable commits, then kill -9',
            run => \&_tpcb,
            metrics => [
                [ time => 'time each', 'seconds' ], [ log => 'WAL each', 'bytes' ],
                [ restart => 'restart', 'seconds' ], $MEMORY
            ]
        },
        {
            name => 'point-select',
            title => '200,000 reads by primary key',
            run => \&_point_select,
            metrics => [ [ time => 'time each', 'seconds' ], $MEMORY ]
        },
        {
            name => 'scan',
            title => 'a sequential scan with a sum, in one process',
            run => \&_scan,
            metrics => [ [ time => 'time', 'seconds' ], $MEMORY ]
        },
        {
            name => 'load',
            title => 'pgbench -i',
            run => \&_load,
            metrics => [
                [ time => 'time', 'seconds' ], [ size => 'table size', 'bytes' ], $MEMORY
            ]
        },
        {
            name => 'small-cache',
            title => 'random reads and updates of data ten times shared_buffers',
            run => \&_small_cache,
            metrics => [
                [ read_time => 'time each read', 'seconds' ],
                [ time => 'time each update', 'seconds' ],
                [ disk => 'written to disk each', 'bytes' ], $MEMORY
            ]
        });
}

1;
