# Whoever holds the log is named. Past walrec.max_log_size an old reader gets "snapshot too old",
# but log that undo needs is never dropped.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Files qw(log_segments);
use Walrec::Trouble qw(create_numbers total leave_open abandon hold_undo finish_undo grow_log
  trim_log fails_with log_position wait_for_message);

Walrec::Cluster::require_walrec();

my $MEGABYTE = 1024 * 1024;
my $LIMIT = 10;

my $node = Walrec::Cluster->create(
    'main',
    replication => 1,
    test_points => 1,
    settings => { 'walrec.max_redo_size' => "${LIMIT}MB", autovacuum => 'off' });
my $session = $node->session;
create_numbers($session, $_, 200) for qw(t untouched);
grow_log($session, 1);

sub log_megabytes { return $node->stats->{log_bytes} / $MEGABYTE; }

sub old_reader
{
    my $reader = $node->session;
    $reader->run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
    return $reader;
}

# Writes well past the limit, and expects the warning and the view to name the holder.
sub holds_log
{
    my ($holder) = @_;
    my $position = log_position($node);
    grow_log($session, $LIMIT + 5);
    like(
        wait_for_message($node, $position, qr/holds back.*\n.*HINT/),
        qr/WARNING: +\Q$holder\E holds back \d+ MB of walrec log\n.*HINT: .*max_log_size/,
        "the warning names $holder");
    trim_log($session);
    is($node->stats->{held_by}, $holder, 'so does walrec_stats');
    cmp_ok(log_megabytes(), '>=', $LIMIT + 5, 'the log is kept');
    return;
}

# The restart makes the worker forget how much it last warned of.
sub releases_log
{
    finish_undo($node);
    $session->poll_until(<<'SQL');
SELECT walrec_checkpoint('cache_consistent');
SELECT held_by = 'nothing' FROM walrec_stats
SQL
    cmp_ok(scalar log_segments($node), '<=', 2, 'when it ends, the segments go');
    $node->restart;
    $session = $node->session;
    return;
}

subtest 'a snapshot, without a limit' => sub {
    my $reader = old_reader();
    $session->run('UPDATE t SET v = 2');
    holds_log('a snapshot of process ' . $reader->pid);
    is(total($reader, 't'), '200|200', 'and the reader has its rows');
    $reader->run('COMMIT');
    releases_log();
};

subtest 'a snapshot in another database' => sub {
    my $other = $node->session(dbname => 'template1');
    create_numbers($other, 'there', 200);
    $session->poll_until('SELECT horizon_lsn = insert_lsn FROM walrec_stats');
    my $reader = $node->session(dbname => 'template1');
    $reader->run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
    grow_log($session, $LIMIT + 5);
    $session->poll_until(<<'SQL');
SELECT walrec_checkpoint('cache_consistent');
SELECT held_by = 'nothing' FROM walrec_stats
SQL
    cmp_ok(log_megabytes(), '<', 5, 'holds no log while its database writes none');

    $other->run('UPDATE there SET v = 2');
    holds_log('a snapshot of process ' . $reader->pid);
    is(total($reader, 'there'), '200|200', 'the reader has its rows');
    $reader->run('COMMIT');
    $other->run('DROP TABLE there');
    releases_log();
};

$node->configure('walrec.max_log_size' => "${LIMIT}MB");
$node->restart;
$session = $node->session;

subtest 'a snapshot, past the limit' => sub {
    my $reader = old_reader();
    $session->run(<<'SQL');
UPDATE t SET v = 3 WHERE id = 1;
UPDATE t SET id = -id WHERE id = 2;
DELETE FROM t WHERE id = 3;
INSERT INTO t VALUES (1000, 3);
SELECT FROM t WHERE id = 4 FOR UPDATE;
SQL
    is(total($reader, 't'), '200|400', 'under the limit, the reader has its rows');
    grow_log($session, 2 * $LIMIT);
    trim_log($session);
    cmp_ok(log_megabytes(), '<=', $LIMIT, 'the log stays within the limit');

    $reader->run('SET enable_seqscan = off; SAVEPOINT s');
    for my $sql ('SELECT sum(v) FROM t', (map { "SELECT v FROM t WHERE id = $_" } 1 .. 3),
        'UPDATE t SET v = 0 WHERE id = 1')
    {
        fails_with($reader, $sql, '72000', [ qr/too old/, qr/HINT: .*max_log_size/ ], $sql);
        $reader->run('ROLLBACK TO s');
    }
    is($reader->value('SELECT id, v FROM t WHERE id IN (-2, 4, 5, 1000) ORDER BY 1'),
        "4|2\n5|2", 'rows that need no old version are still right');
    is(total($reader, 'untouched'), '200|200', 'as are other tables');
    is(total($session, 't'), '200|402', 'a new snapshot is unharmed');

    # Nothing that rebuilds the table may turn the lost versions into wrong rows.
    $reader->run('COMMIT');
    for my $command ('VACUUM rebuilt', 'VACUUM FULL rebuilt', 'CREATE INDEX ON rebuilt (v)')
    {
        create_numbers($session, 'rebuilt', 200);
        $reader = old_reader();
        $session->run($_)
          for 'UPDATE rebuilt SET v = 2 WHERE id <= 100', 'DELETE FROM rebuilt WHERE id > 190';
        grow_log($session, $LIMIT + 1);
        trim_log($session);
        is($session->sqlstate($command), '00000', "$command does not need the lost versions");
        is(total($session, 'rebuilt'), '190|290', 'and keeps the rows');
        $reader->run('SET enable_seqscan = off');
        my $result = $reader->query('SELECT count(*) FROM rebuilt WHERE v = 1');
        like($result->{error} // $result->{rows}[0][0],
            qr/\A(?:snapshot too old|200)\z/, 'the old reader gets no wrong answer');
        $reader->run('ROLLBACK');
        $session->run('DROP TABLE rebuilt');
    }
    releases_log();
};

subtest 'an open transaction, past the limit' => sub {
    my $writer = leave_open($node, 'UPDATE t SET v = 100');
    holds_log($writer->value(
        q{SELECT format('transaction %s of process %s', pg_current_xact_id(), pg_backend_pid())}));
    is(total($session, 't'), '200|402', 'readers see past it');
    $writer->run('ROLLBACK');
    releases_log();
    is(total($session, 't'), '200|402', 'it is rolled back');
};

subtest 'a prepared transaction, past the limit' => sub {
    $session->run(q{BEGIN; UPDATE t SET v = 100; PREPARE TRANSACTION 'forgotten'});
    my $xid = $session->value('SELECT transaction FROM pg_prepared_xacts');
    holds_log("prepared transaction $xid");
    $node->crash_and_restart;
    $session = $node->session;
    trim_log($session);
    is(total($session, 't'), '200|402', 'readers see past it after a crash');
    $session->run(q{ROLLBACK PREPARED 'forgotten'});
    releases_log();
    is(total($session, 't'), '200|402', 'it is rolled back');
};

subtest 'an undo that is stuck, past the limit' => sub {
    hold_undo($node, 'error');
    holds_log('the undo of transaction ' . abandon($node, 'UPDATE t SET v = 100'));
    releases_log();
    is(total($session, 't'), '200|402', 'it is rolled back');
};

$node->verify_ok('at the end', 'postgres');
$node->stop;

done_testing();
