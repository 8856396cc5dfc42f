package Bench::Workloads::Restart;

# Restart time against the amount of log: one and ten times the work with checkpoints held off,
# then ten times with walrec.max_redo_size in force.

use strict;
use warnings;

my $ROWS_PER_UPDATE = 100;
my $UNLIMITED = 1e9;

# Returns the values of one crash, with $case before each key.
sub _crash_after
{
    my ($server, $size, $case, $rows, $redo_megabytes) = @_;
    $server->start_pgbench($size->pgbench(10), max_wal_size => '100GB', checkpoint_timeout => '1d');
    $server->tune_walrec(checkpoint_interval => $UNLIMITED, max_redo_size => $redo_megabytes);

    my $wal_start = $server->log_position;
    $server->run_pgbench(
        "UPDATE pgbench_accounts SET abalance = abalance + 1
         WHERE aid >= :aid AND aid < :aid + $ROWS_PER_UPDATE",
        $rows / $ROWS_PER_UPDATE, clients => 1);
    my %values = (wal => $server->log_position - $wal_start, $server->crash_and_restart);
    if ($server->is_walrec)
    {
        $values{limit} = $server->{settings}{'walrec.max_redo_size'} * 2**20;
        @values{qw(redo_bytes redo_time)} = split /[|]/, $server->sql(
            'SELECT end_lsn - redo_start_lsn, redo_ms / 1000.0 FROM walrec_last_recovery');
    }
    $server->discard;
    return map { ("$case $_" => $values{$_}) } keys %values;
}

sub _restart
{
    my ($server, $size) = @_;
    my $rows = $size->of(400_000);
    my @cases = ([ '1x', $rows, $UNLIMITED ], [ '10x', 10 * $rows, $UNLIMITED ]);
    push @cases, [ 'bounded', 10 * $rows, $size->of(32) ] if $server->is_walrec;
    my %values = map { _crash_after($server, $size, @$_) } @cases;
    return %values, growth => $values{'10x restart'} / $values{'1x restart'};
}

sub _metrics_of
{
    my ($case) = @_;
    return (
        [ "$case wal", "$case: WAL", 'bytes' ],
        [ "$case restart", "$case: restart", 'seconds' ],
        [ "$case redo_bytes", "$case: log under walrec's redo", 'bytes' ],
        [ "$case redo_time", "$case: walrec's redo", 'seconds' ],
        [ "$case restart_memory", "$case: peak private memory", 'bytes' ]);
}

sub workloads
{
    return {
        name => 'restart',
        title => 'kill -9 after 400,000 row updates (1x), 10x, and 10x with redo bounded',
        run => \&_restart,
        metrics => [
            _metrics_of('1x'), _metrics_of('10x'),
            [ growth => 'restart, 10x over 1x', 'times' ],
            [ 'bounded limit', 'bounded: walrec.max_redo_size', 'bytes' ],
            _metrics_of('bounded')
        ]
    };
}

1;
