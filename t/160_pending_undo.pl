# Aborted rows that are still on their pages harm nobody, and hold nobody up.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Stall qw(hold_worker release_worker);

Walrec::Cluster::require_walrec();
my $node = Walrec::Cluster->create(
    'main',
    test_points => 1,
    settings => { autovacuum => 'off', allow_in_place_tablespaces => 'on' });
my $session = $node->session;
$session->run(q{CREATE TABLESPACE elsewhere LOCATION ''});

sub create_table
{
    my ($name) = @_;
    $session->run(<<"SQL");
CREATE TABLE $name (id int, v int, s text) WITH (fillfactor = 50);
INSERT INTO $name SELECT i, 1, 'abc' FROM generate_series(1, 2000) i;
SQL
    return;
}

sub totals
{
    my ($table) = @_;
    return $session->value("SELECT count(*), sum(v) FROM $table");
}

# From then on, whatever is on a page counts as committed.
sub wait_until_settled
{
    my $end = $node->stats->{insert_lsn};
    $session->poll_until("SELECT horizon_lsn >= '$end' FROM walrec_stats");
    return;
}

sub newest_state
{
    my ($table) = @_;
    return $session->value("SELECT state FROM walrec_row_history('$table', '(0,1)') LIMIT 1");
}

sub run_with_failing_undo
{
    my ($client, $sql) = @_;
    $node->arm_point('rollback-after-clr', 'error');
    $client->query($sql);
    $node->release_point('rollback-after-clr');
    return;
}

my $CHANGES = 'UPDATE %1$s SET v = 5; DELETE FROM %1$s WHERE id > 1900; '
  . 'INSERT INTO %1$s VALUES (0, 7), (-1, 7)';

subtest 'ROLLBACK TO fails, then the table moves to another tablespace' => sub {
    create_table('moved');
    my $client = $node->session;
    $client->run('BEGIN; SAVEPOINT s; ' . sprintf $CHANGES, 'moved');
    run_with_failing_undo($client, 'ROLLBACK TO s');
    is(newest_state('moved'), 'aborted', 'the aborted rows are still there');

    $session->run('ALTER TABLE moved SET TABLESPACE elsewhere');
    $client->run('COMMIT');
    wait_until_settled();
    is(totals('moved'), '2000|2000', 'the new file has none of them');
};

for my $ending (qw(rollback disconnect))
{
    subtest "the rollback of a block that made a file fails; it idles until a $ending" => sub {
        my $table = "before_$ending";
        create_table($_) for $table, "other_$table";
        my ($client, $other) = ($node->session, $node->session);
        $client->run('BEGIN; CREATE TABLE made AS SELECT 1 AS n; ' . sprintf $CHANGES, $table);
        run_with_failing_undo($client, 'SELECT 1 / 0');
        is(newest_state($table), 'aborted', 'the aborted rows are still there');

        my $xid =
          $other->value("BEGIN; UPDATE other_$table SET v = 5; SELECT pg_current_xact_id()");
        $other->run('ROLLBACK');
        $session->poll_until("SELECT count(*) = 0 FROM walrec_transactions WHERE xid = '$xid'");
        is(newest_state("other_$table"), 'committed', 'the worker undoes others meanwhile');
        $session->run("ALTER TABLE $table SET TABLESPACE elsewhere");
        is($client->transaction_status, 'E', 'SET TABLESPACE does not wait for the block to end');

        if ($ending eq 'rollback') { $client->run('ROLLBACK'); }
        else { $client->disconnect; }
        wait_until_settled();
        is(totals($_), '2000|2000', "$_ is as it was") for $table, "other_$table";
    };
}

subtest 'an aborted row has an integer where the table now has text' => sub {
    create_table('migrated');
    hold_worker($node);

    # Read as the header of a text, the value is a length of 512 MB.
    $session->run($_)
      for 'BEGIN; ALTER TABLE migrated ADD a int, ADD b int',
      'UPDATE migrated SET a = 2147483644, b = 1; ROLLBACK',
      'ALTER TABLE migrated ADD a text, ADD b int; CREATE INDEX ON migrated (b)';
    is($session->value(q{SELECT count(*) FROM walrec_transactions WHERE state = 'aborting'}),
        2, 'its undo is waiting for the worker');
    is($session->value('UPDATE migrated SET b = 2 WHERE id = 1 RETURNING *'),
        '1|1|abc||2', 'an update of an indexed column starts from the committed version');

    release_worker($node);
    wait_until_settled();
    is($session->value('SELECT count(*), count(a), sum(b) FROM migrated'),
        '2000|0|2', 'and outlasts the undo');
};

$node->verify_ok('at the end', 'postgres');

done_testing();
