# Each command that rewrites or copies a table is right when it was committed, rolled back or still
# open at a crash. At wal_level = minimal new files are synced instead of logged.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;

my $method = Walrec::Cluster::access_method();
my $copy = join '', map { "$_\t1\n" } 1 .. 500;

# '@' stands for the table, which has 500 rows with v = 1. Each transaction adds 1 to v before the
# commands and again after them. The second field is "count|sum" once it has committed.
my %commands = (
    retype => [ ['ALTER TABLE @ ALTER v TYPE bigint'], '500|1500' ],
    fast_default =>
      [ [ 'ALTER TABLE @ ADD n int DEFAULT 10', 'UPDATE @ SET v = v + n' ], '500|6500' ],
    slow_default => [ ['ALTER TABLE @ ADD r float DEFAULT random()'], '500|1500' ],
    to_heap => [ ['ALTER TABLE @ SET ACCESS METHOD heap'], '500|1500' ],
    and_back => [ [ map { "ALTER TABLE @ SET ACCESS METHOD $_" } 'heap', $method ], '500|1500' ],

    # Without its index, the server would leave entries that point into an abandoned copy.
    tablespace =>
      [ [ map { "ALTER $_ SET TABLESPACE other" } 'TABLE @', 'INDEX @_pkey' ], '500|1500' ],
    cluster => [ [ 'ALTER TABLE @ SET (fillfactor = 50)', 'CLUSTER @ USING @_pkey' ], '500|1500' ],
    reindex => [ [ 'CREATE INDEX ON @ (v)', 'REINDEX TABLE @' ], '500|1500' ],
    relogged => [ [ 'ALTER TABLE @ SET UNLOGGED', 'ALTER TABLE @ SET LOGGED' ], '500|1500' ],
    copy_freeze => [ [ 'TRUNCATE @', 'COPY @ FROM STDIN (FREEZE)' ], '500|1000' ],
    truncate_twice => [
        [
            'TRUNCATE @',
            'COPY @ FROM STDIN',
            'UPDATE @ SET v = 9',
            'TRUNCATE @',
            'INSERT INTO @ VALUES (1, 1)' ],
        '1|2' ],
    recreate => [ [ 'DROP TABLE @', 'CREATE TABLE @ AS SELECT 1 AS id, 5 AS v' ], '1|6' ]);

sub create_table
{
    my ($session, $table, $persistence) = @_;
    $session->run('CREATE ' . ($persistence // '') . " TABLE $table (id int PRIMARY KEY, v int)");
    $session->run("COPY $table FROM STDIN", copy => $copy);
    $session->run("BEGIN; UPDATE $table SET v = -1000; ROLLBACK");
    return;
}

sub contents
{
    my ($session, $tables) = @_;
    return { map { $_ => $session->value("SELECT count(*), sum(v) FROM $_") } keys %$tables };
}

for my $level (qw(minimal replica))
{
    my $node = Walrec::Cluster->create(
        $level,
        checksums => 1,
        replication => $level eq 'replica',
        settings =>
          { allow_in_place_tablespaces => 'on', wal_skip_threshold => 0, max_connections => 50 });
    my $admin = $node->session;
    $admin->run(q{CREATE TABLESPACE other LOCATION ''});

    my (%expected, @open);
    for my $name (sort keys %commands)
    {
        my ($statements, $committed) = @{ $commands{$name} };
        for my $ending (qw(commit rollback open))
        {
            my $table = "${name}_$ending";
            create_table($admin, $table);
            my $session = $ending eq 'open' ? $node->session : $admin;
            my $add = 'UPDATE @ SET v = v + 1';
            $session->run(s/@/$table/gr, copy => $copy) for 'BEGIN', $add, @$statements, $add;
            if ($ending eq 'open') { push @open, $session; }
            else { $session->run($ending); }
            $expected{$table} = $ending eq 'commit' ? $committed : '500|500';
        }
    }

    create_table($admin, 'vacuumed');
    $admin->run($_)
      for 'DELETE FROM vacuumed WHERE id > 100', 'VACUUM vacuumed', 'VACUUM FULL vacuumed',
      'UPDATE vacuumed SET v = 2';
    $expected{vacuumed} = '100|200';

    for my $refresh ('', 'CONCURRENTLY')
    {
        my $view = lc "view_$refresh";
        create_table($admin, "${view}_source");
        $admin->run("CREATE MATERIALIZED VIEW $view AS TABLE ${view}_source");
        $admin->run("CREATE UNIQUE INDEX ON $view (id)");
        my $change =
          "UPDATE ${view}_source SET v = v + 1; REFRESH MATERIALIZED VIEW $refresh $view";
        $admin->run($change);
        push @open, $node->session;
        $open[-1]->run("BEGIN; $change");
        $expected{$view} = '500|1000';
    }

    # Restart must skip the entries of unlogged and temporary tables and still undo the others.
    push @open, $node->session;
    create_table($open[-1], @$_) for [ 'unlogged', 'UNLOGGED' ], [ 'scratch', 'TEMP' ], ['beside'];
    $open[-1]
      ->run('BEGIN; UPDATE unlogged SET v = 2; UPDATE beside SET v = 2; UPDATE scratch SET v = 2');
    @expected{qw(unlogged beside)} = ('0|', '500|500');

    my %ended = map { $_ => $expected{$_} } grep { /_(?:commit|rollback)\z/ } keys %expected;
    is_deeply(contents($admin, \%ended), \%ended, "$level: after commit and rollback");
    create_table($admin, 'flushes_the_wal');

    for my $crash (1, 2)
    {
        $node->crash_and_restart;
        $admin = $node->session;
        is_deeply(contents($admin, \%expected), \%expected, "$level: after crash $crash");
        $node->verify_ok("$level: after crash $crash", 'postgres');
        $admin->run("UPDATE $_ SET v = v") for grep { !/\Aview/ } keys %expected;
    }
    $node->stop;
}

done_testing();
