# On a full disk a change, a rollback or a checkpoint fails with an error that names the file.
# Readers go on, and when space is back all committed data is there.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Files qw(table_place log_segments);
use Walrec::PowerCut;
use Walrec::Trouble qw(create_numbers total leave_open grow_log trim_log finish_undo fails_with
  report_of log_position wait_for_message twice_undone);

Walrec::Cluster::require_walrec();

my $DISK_FULL = '53100';
my $NO_SEGMENT = qr{could not allocate walrec log segment "base/9/\d+": No space left};
my $ADVICE = qr/HINT: +Check free disk space/;

my $node = Walrec::Cluster->create(
    'main',
    checksums => 1,
    replication => 1,
    test_points => 1,
    settings => { autovacuum => 'off', log_statement => 'none' });
my $disk = Walrec::PowerCut->attach($node);
my $session = $node->session;
create_numbers($session, $_, 200) for qw(t open_rows saved_rows);
$session->run('CREATE TABLE counter AS SELECT 0 AS n');
grow_log($session, 1);

# Commits until the segments that exist have no room for the smallest change. Returns the counter.
sub exhaust_log
{
    $disk->fail(calls => 'grow', error => 'ENOSPC', path => 'base/9/*');
    for my $sql (
        q{UPDATE filler SET letters = translate(letters, 'ab', 'ba') WHERE ctid < '(10,0)'},
        'UPDATE counter SET n = n + 1')
    {
        my $result;
        do { $result = $session->query($sql); } while (!defined $result->{error});
        die report_of($result) if $result->{sqlstate} ne $DISK_FULL;
    }
    return $session->value('TABLE counter');
}

subtest 'a table cannot grow' => sub {
    my $path = table_place($session, 't', 0)->{path};
    $disk->fail(calls => 'grow', error => 'ENOSPC', path => $path);
    fails_with($session, $_, $DISK_FULL, [ qr/could not extend file "\Q$path\E"/, $ADVICE ], $_)
      for 'INSERT INTO t SELECT -id, v, pad FROM t', q{UPDATE t SET v = 9, pad = repeat('q', 900)};
    is(total($session, 't'), '200|200', 'both statements are rolled back');
    is($session->sqlstate('UPDATE t SET v = 2'), '00000', 'an update in place needs no space');
    $disk->heal;
    $session->run('INSERT INTO t SELECT -id, v, pad FROM t');
    is(total($session, 't'), '400|800', 'with space back, the table grows');
};

subtest 'the log cannot grow' => sub {
    my $rolls_back = leave_open($node, 'UPDATE open_rows SET v = 2');
    my $saves = leave_open($node,
        'UPDATE saved_rows SET v = 2 WHERE id = 1; SAVEPOINT s; UPDATE saved_rows SET v = 3');
    my $commits = leave_open($node, 'UPDATE t SET v = 3');
    grow_log($session, 4);
    my $position = log_position($node);
    my $counted = exhaust_log();

    fails_with($session, 'DELETE FROM filler', $DISK_FULL, [ $NO_SEGMENT, $ADVICE ], 'a change');
    fails_with($session, "SELECT walrec_checkpoint('$_')",
        $DISK_FULL, [ $NO_SEGMENT, $ADVICE ], "a $_ checkpoint")
      for qw(fuzzy cache_consistent);
    like(wait_for_message($node, $position, qr/WARNING: +$NO_SEGMENT.*\n.*HINT/),
        $ADVICE, 'the worker warns');

    like($rolls_back->run('ROLLBACK')->{notices}[0], $NO_SEGMENT, 'a rollback warns');
    is(total($session, 'open_rows'), '200|200', 'and its changes are invisible');
    like($saves->run('ROLLBACK TO s')->{notices}[0], $NO_SEGMENT, 'so does a partial one');
    is(total($saves, 'saved_rows'), '200|201', 'whose transaction sees the savepoint');

    is($commits->sqlstate('COMMIT'), '00000', 'a commit needs no log');
    is(total($session, 't'), '400|1200', 'and is visible');
    my $stats = $session->query('SELECT held_by FROM walrec_stats');
    like($stats->{error} // $stats->{rows}[0][0],
        qr/transaction \d+/, 'walrec_stats, as the hint says, shows what holds the log');
    is($session->sqlstate($_), '00000', "so does: $_")
      for 'TABLE walrec_transactions', 'SELECT count(*) FROM walrec_log_outline()';

    $disk->heal;
    $saves->run('COMMIT');
    finish_undo($node);
    is(join(' ', map { total($session, $_) } qw(t open_rows saved_rows)),
        '400|1200 200|200 200|201', 'with space back, every rollback is finished');
    is($session->value('TABLE counter'), $counted, 'and every commit is there');
    is(twice_undone($node), '', 'nothing was undone twice');
    trim_log($session) for 1, 2;
    cmp_ok(scalar log_segments($node), '<=', 2, 'a checkpoint works and frees the log');
};

subtest 'a restart on the full disk' => sub {
    my $loser = leave_open($node, 'UPDATE open_rows SET v = 2');
    my $counted = exhaust_log();
    $session->run('CHECKPOINT');
    $disk->cut(seed => 1);
    $disk->fail(calls => 'grow', error => 'ENOSPC', path => 'base/9/*');
    my $position = log_position($node);
    $node->start;
    wait_for_message($node, $position, qr/WARNING: +$NO_SEGMENT/);
    $session = $node->session;
    is($session->value('TABLE counter'), $counted, 'every commit can be read');
    is(total($session, 'open_rows'), '200|200', 'and the loser cannot');
    is($node->last_recovery->{undo_done}, 'f', 'its undo waits for space');
    $disk->heal;
    $node->wait_for_undo;
    is($session->value('UPDATE open_rows SET v = v RETURNING v') =~ tr/1//, 200, 'and then runs');
};

# The server itself stops when its WAL cannot grow.
subtest 'nothing can grow' => sub {
    $session->run('UPDATE counter SET n = 0');
    my $loser = leave_open($node, 'UPDATE open_rows SET v = 2');
    $disk->fail(calls => 'grow', error => 'ENOSPC');
    my $committed = 0;
    while ($session->sqlstate('UPDATE counter SET n = n + 1') eq '00000')
    {
        $committed++;
        $session->query('SELECT pg_switch_wal()');
    }
    $node->wait_for_exit;
    $disk->cut(seed => 2);
    $node->recover;
    is($node->session->value('TABLE counter'), $committed, 'every acknowledged commit is there');
    is(total($node, 'open_rows'), '200|200', 'and nothing else');
};

$node->verify_ok('at the end', 'postgres');
$node->stop;

done_testing();
