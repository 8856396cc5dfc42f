package Bench::Workloads::PastGrowth;

# History at two sizes: ten times the rows and the log should take ten times as long, in the same
# memory.

use strict;
use warnings;

use List::Util qw(max);
use Bench::Workloads::Pgbench;

my %SCALE = ('100,000 rows' => 1, 'a million rows' => 10);

sub _grow
{
    my ($server, $size, $variant) = @_;
    return if !$server->is_walrec;
    $server->start_pgbench($size->pgbench(1), 'walrec.history' => '1h');
    my $rows = $size->of(100_000, 1000) * $SCALE{$variant};
    $server->sql('CREATE TABLE t (id int PRIMARY KEY, n int, filler char(84))');
    $server->sql("INSERT INTO t SELECT generate_series(1, $rows), 0, ''");

    my (%values, @memory);
    my $step = sub {
        my ($name, $query, $expected) = @_;
        my %measured = $server->measure(
            sub { $server->sql($query) == $expected or die "$query gives a wrong answer\n" });
        $values{$name} = $measured{time};
        push @memory, $measured{memory};
    };
    my $point = $server->sql('SELECT walrec_history_point()');
    my $as_of = "SELECT count(*) FROM walrec_as_of(NULL::t, '$point') WHERE n = 0";
    $step->(unchanged => $as_of, $rows);
    my $xid = $server->sql('UPDATE t SET n = 1 WHERE id % 2 = 0; DELETE FROM t WHERE id % 2 = 1;'
          . ' SELECT pg_current_xact_id()::xid');
    $server->sql('VACUUM t');
    $step->(changed => $as_of, $rows);
    $step->(changes => "SELECT count(*) FROM walrec_changes(NULL::t, '$point')", $rows);
    $step->(revert => "SELECT rows FROM walrec_revert('$xid')", $rows);
    return %values, memory => max @memory;
}

sub workloads
{
    return {
        name => 'past-growth',
        title => 'history with ten times the rows and ten times the log',
        variants => [ sort { $SCALE{$a} <=> $SCALE{$b} } keys %SCALE ],
        run => \&_grow,
        metrics => [
            [ unchanged => 'walrec_as_of, no row changed', 'seconds' ],
            [ changed => 'walrec_as_of, half updated and half deleted', 'seconds' ],
            [ changes => 'walrec_changes of those', 'seconds' ],
            [ revert => 'walrec_revert of those', 'seconds' ],
            $Bench::Workloads::Pgbench::MEMORY
        ]
    };
}

1;
