# The database is open while undo is pending. With the worker held back, readers, writers and DDL
# meet a loser's bytes, and all must come out as if undo had been first.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Trouble qw(create_numbers total leave_open abandon hold_undo finish_undo twice_undone);

Walrec::Cluster::require_walrec();

my $node = Walrec::Cluster->create(
    'main',
    checksums => 1,
    replication => 1,
    test_points => 1,
    settings => { allow_in_place_tablespaces => 'on', autovacuum => 'off' });
my $session = $node->session;
$session->run(q{CREATE TABLESPACE other LOCATION ''});

# '@' stands for a table of 300 rows with v = 1.
my $losing_changes = <<'SQL';
UPDATE @ SET v = 0;
UPDATE @ SET pad = 'short' WHERE id <= 100;
UPDATE @ SET pad = repeat('long', 100) WHERE id <= 20;
UPDATE @ SET id = -id WHERE id BETWEEN 101 AND 120;
DELETE FROM @ WHERE id > 250;
INSERT INTO @ SELECT i, 0, repeat('n', 100) FROM generate_series(1001, 1600) i;
SQL

# What is done before the undo, and "count|sum" afterwards.
my %cases = (
    nothing => [ [], '300|300' ],
    update => [ ['UPDATE @ SET v = v + 1'], '300|600' ],
    update_twice => [ [ ('UPDATE @ SET v = v + 1 WHERE id % 2 = 0') x 2 ], '300|600' ],
    grow => [ [q{UPDATE @ SET v = length(pad), pad = repeat('g', 300)}], '300|30000' ],
    move => [ ['UPDATE @ SET id = -id, v = v + 1'], '300|600' ],
    remove => [ ['DELETE FROM @ WHERE id % 3 = 0'], '200|200' ],
    lock_rows => [ ['SELECT FROM @ FOR UPDATE NOWAIT'], '300|300' ],
    take_keys => [ ['INSERT INTO @ VALUES (1001, 5), (-101, 5)'], '302|310' ],
    upsert => [
        ['INSERT INTO @ VALUES (300, 5), (101, 5) ON CONFLICT (id) DO UPDATE SET v = @.v + 5'],
        '300|310' ],
    lose_too => [ ['BEGIN; UPDATE @ SET v = 9; DELETE FROM @; ROLLBACK'], '300|300' ],
    vacuum => [ ['VACUUM @'], '300|300' ],
    reuse_slots => [
        [ 'VACUUM @', q{INSERT INTO @ SELECT i, 1, 'x' FROM generate_series(1001, 1600) i} ],
        '900|900' ],

    # The loser's values would divide by zero, and break the uniqueness.
    index => [
        [ 'CREATE INDEX ON @ ((1 / v))', 'CREATE UNIQUE INDEX ON @ ((id * v))' ], '300|300' ],
    index_concurrently => [ ['CREATE UNIQUE INDEX CONCURRENTLY ON @ ((id / v))'], '300|300' ],
    reindex => [ ['REINDEX TABLE @'], '300|300' ],
    constrain => [ ['ALTER TABLE @ ADD CHECK (v = 1 AND length(pad) = 100)'], '300|300' ],
    drop_column => [ ['ALTER TABLE @ DROP pad, ADD n int DEFAULT 1'], '300|300' ],
    vacuum_full => [ ['VACUUM FULL @'], '300|300' ],
    cluster => [ ['CLUSTER @ USING @_pkey'], '300|300' ],
    retype => [ ['ALTER TABLE @ ALTER v TYPE bigint'], '300|300' ],
    to_heap => [ ['ALTER TABLE @ SET ACCESS METHOD heap'], '300|300' ],
    empty => [ [ 'TRUNCATE @', 'INSERT INTO @ VALUES (1, 4)' ], '1|4' ],
    empty_in_vain => [ ['BEGIN; TRUNCATE @; ROLLBACK'], '300|300' ],
    recreate => [ [ 'DROP TABLE @', 'CREATE TABLE @ AS SELECT 4 AS v' ], '1|4' ]);
my %expected = map { $_ => $cases{$_}[1] } keys %cases;

sub totals
{
    my ($prefix) = @_;
    return { map { $_ => total($session, "${prefix}_$_") } keys %cases };
}

sub prepare_tables
{
    my ($prefix) = @_;
    my @tables = map { "${prefix}_$_" } sort keys %cases;
    create_numbers($session, $_, 300) for @tables;
    return join '', map { $losing_changes =~ s/@/$_/gr } @tables;
}

sub pending
{
    return $session->value(
        q{SELECT count(*) FROM walrec_transactions WHERE state IN ('aborting', 'loser')});
}

sub meet_loser
{
    my ($prefix) = @_;
    $node->wait_at_point('undo-before');
    for my $name (sort keys %cases)
    {
        $session->run(s/@/${prefix}_$name/gr) for @{ $cases{$name}[0] };
    }
    is(pending(), 1, 'nobody has waited for the undo');
    is_deeply(totals($prefix), \%expected, 'the tables are right before it');
    $node->verify_ok('before it', 'postgres');
    return;
}

sub check_after_undo
{
    my ($prefix) = @_;
    finish_undo($node);
    is_deeply(totals($prefix), \%expected, 'and after it');
    is(twice_undone($node), '', 'no update has two CLRs');
    $node->verify_ok('after it', 'postgres');
    return;
}

subtest 'the loser of an exiting backend' => sub {
    hold_undo($node);
    abandon($node, prepare_tables('exit'));
    meet_loser('exit');
    check_after_undo('exit');
};

# The second crash finds CLRs that writers made out of order.
subtest 'the loser of a crash, and a second crash' => sub {
    my $loser = leave_open($node, prepare_tables('crash'));
    $node->crash;
    $node->launch('walrec.armed_points' => 'undo-before:wait');
    $session = $node->wait_for_connection;
    meet_loser('crash');
    $node->crash_and_restart;
    $session = $node->session;
    check_after_undo('crash');
};

subtest 'a writer undoes only the row that it needs' => sub {
    create_numbers($session, 'single', 300);
    hold_undo($node);
    my $xid = abandon($node, 'UPDATE single SET v = 0; UPDATE single SET v = -1 WHERE id = 7');
    my $next = "SELECT undo_next_lsn FROM walrec_transactions WHERE xid = '$xid'";
    my $clrs = "SELECT count(*) FROM walrec_log_outline() WHERE xid = '$xid' AND type = 'CLR'";
    my $before = $session->value($next);
    is($session->value('UPDATE single SET v = v + 1 WHERE id = 7 RETURNING v'), 2, 'and gets it');
    is($session->value($clrs), 2, 'by a CLR for each change of that row');
    is($session->value($next), $before, 'which leaves undoNextLSN alone');
    finish_undo($node);
    is(total($session, 'single'), '300|301', 'undo does not touch that row again');
};

# The worker fails instead of waiting, since these commands wait for every process to respond.
subtest 'a copy of a file' => sub {
    hold_undo($node, 'error');
    $session->run('CREATE DATABASE origin');
    create_numbers($node->session(dbname => 'origin'), 't', 300);
    create_numbers($session, 't', 300);
    for (
        [ postgres => 'ALTER TABLE t SET TABLESPACE other', 'postgres' ],
        [ origin => 'CREATE DATABASE logged TEMPLATE origin STRATEGY wal_log', 'logged' ],
        [ origin => 'CREATE DATABASE copied TEMPLATE origin STRATEGY file_copy', 'copied' ],
        [ origin => 'ALTER DATABASE origin SET TABLESPACE other', 'origin' ])
    {
        my ($source, $command, $copy) = @$_;
        abandon($node, $losing_changes =~ s/@/t/gr, dbname => $source);
        $session->run($command);
        is(pending(), 0, "$command does the undo itself");

        # From here on, a loser's row that was left in the copy would pass for committed.
        $session->run('SELECT walrec_checkpoint()');
        is(total($node->session(dbname => $copy), 't'), '300|300', 'before it copies');
    }
    abandon($node, 'UPDATE t SET v = 0', dbname => 'origin');
    $session->run('DROP DATABASE origin');
    finish_undo($node);
    is(pending(), 0, 'the undo of a dropped database ends');
};

$node->stop;

done_testing();
