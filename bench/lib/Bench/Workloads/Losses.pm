package Bench::Workloads::Losses;

# Work that is hard on an engine that updates in place.

use strict;
use warnings;

use Bench::Util qw(median timed);
use Bench::Workloads::Pgbench;

my $UPDATE_ONE = $Bench::Workloads::Pgbench::UPDATE_ONE;
my $UPDATE_ALL = $Bench::Workloads::Pgbench::UPDATE_ALL;
my $MEMORY = $Bench::Workloads::Pgbench::MEMORY;
my $SUM = 'SELECT sum(abalance) FROM pgbench_accounts';

sub _rollback
{
    my ($server, $size) = @_;
    $server->start_pgbench($size->pgbench(10));
    my %values;
    my %whole = $server->measure(
        sub {
            my $xid = $server->sql("BEGIN; $UPDATE_ALL; SELECT pg_current_xact_id()::xid");
            $values{returns} = timed(sub { $server->sql('ROLLBACK') });
            $values{undone} = $values{returns} + timed(sub { $server->wait_for_undo($xid) });
            return 1;
        });
    die "the rollback left changes behind\n" if $server->sql($SUM) != 0;
    return %whole, %values;
}

sub _time_old_read
{
    my ($server, $holder, $query) = @_;
    my $read = sub { $server->sql($query, $holder) == 0 or die "the old snapshot saw a change\n" };
    return median(map { timed($read) } 1 .. 5);
}

sub _long_chains
{
    my ($server, $size) = @_;
    $server->start_pgbench($size->pgbench(2), max_parallel_workers_per_gather => 0);
    my $holder = Bench::Workloads::Pgbench::hold_snapshot($server);
    my %values;

    $server->run_pgbench($UPDATE_ONE, $size->of(10_000), accounts => 10);
    $values{hot_rows} = _time_old_read($server, $holder, "$SUM WHERE aid <= 10");
    $server->sql($UPDATE_ALL) for 1 .. 5;
    $values{memory} =
      $server->peak_memory(sub { $values{scan} = _time_old_read($server, $holder, $SUM) });
    $holder->disconnect;
    return %values;
}

sub _indexed_updates
{
    my ($server, $size) = @_;
    $server->start_pgbench($size->pgbench(10));
    $server->sql('CREATE INDEX ON pgbench_accounts (abalance)');
    $server->warm_up;
    return $server->measure(sub { $server->run_pgbench($UPDATE_ONE, $size->of(100_000)) }),
      size => $server->sql(q{SELECT pg_total_relation_size('pgbench_accounts')});
}

sub _growing_rows
{
    my ($server, $size) = @_;
    my $rows = $size->of(10_000);
    $server->start_pgbench($size->pgbench(1));
    $server->sql('CREATE TABLE notes (id int PRIMARY KEY, body text)');
    $server->sql("INSERT INTO notes SELECT i, '' FROM generate_series(1, $rows) i");
    $server->sql('VACUUM ANALYZE notes');
    my $grow = q{UPDATE notes SET body = body || repeat('x', 50) WHERE id = :aid};
    return $server->measure(sub { $server->run_pgbench($grow, 10 * $rows, accounts => $rows) }),
      size => $server->sql(q{SELECT pg_total_relation_size('notes')});
}

sub workloads
{
    my @update_metrics = (
        [ time => 'time each', 'seconds' ],
        [ size => 'table and indexes afterwards', 'bytes' ], $MEMORY);
    return (
        {
            name => 'rollback',
            title => 'an UPDATE of a million rows, rolled back',
            run => \&_rollback,
            metrics => [
                [ time => 'update, rollback and undo', 'seconds' ],
                [ returns => 'until ROLLBACK returns', 'seconds' ],
                [ undone => 'until undo is done', 'seconds' ], $MEMORY
            ]
        },
        {
            name => 'long-chains',
            title => 'an old snapshot reads rows that have been updated since',
            run => \&_long_chains,
            metrics => [
                [ hot_rows => '10 rows, 1,000 versions each', 'seconds' ],
                [ scan => 'every row, 5 versions each', 'seconds' ], $MEMORY
            ]
        },
        {
            name => 'indexed-updates',
            title => '100,000 updates of an indexed column',
            run => \&_indexed_updates,
            metrics => \@update_metrics
        },
        {
            name => 'growing-rows',
            title => '100,000 updates that each add 50 bytes to one of 10,000 rows',
            run => \&_growing_rows,
            metrics => \@update_metrics
        });
}

1;
