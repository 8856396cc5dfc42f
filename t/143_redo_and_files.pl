# Redo meets files that were later emptied, cut short, dropped or copied. Where the server's own
# replay rewinds a file, restart leaves the dirty page table and redoes continuously.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::PowerCut;
use Walrec::Trouble qw(create_numbers total leave_open);

Walrec::Cluster::require_walrec();

my $fill = q{INSERT INTO t SELECT i, 7, repeat('p', 100) FROM generate_series};
my $write_pages = q{SELECT walrec_checkpoint('cache_consistent')};

# The table t starts on disk with 3000 rows of v = 1, and a committed update of v to 2 in the log.
# Each case: its name, the statements, "count|sum" after them, and the redo it needs.
my @cases = (
    [ 'plain changes', ['DELETE FROM t WHERE id > 100'], '100|200', 'crash' ],
    [ 'a dropped file', [ 'DROP TABLE t', 'CREATE TABLE t AS SELECT 5 AS v' ], '1|5', 'crash' ],
    [ 'a replaced file', [ 'TRUNCATE t', "$fill(1, 100) i" ], '100|700', 'crash' ],
    [ 'a file cut short', [ 'DELETE FROM t WHERE id > 100', 'VACUUM t' ], '100|200', 'continuous' ],
    [
        'a file cut short and grown again',
        [
            'DELETE FROM t WHERE id > 100', 'VACUUM t',
            "$fill(101, 1100) i", $write_pages,
            'UPDATE t SET v = v + 1' ],
        '1100|8300',
        'continuous' ],
    [
        'a truncation in the creating transaction',
        [
            'BEGIN', 'DROP TABLE t',
            'CREATE TABLE t (id int, v int, pad text)', "$fill(1, 3000) i",
            $write_pages, 'TRUNCATE t',
            "$fill(1, 100) i", 'COMMIT' ],
        '100|700',
        'continuous' ],
    [
        'such a truncation with nothing after it',
        [ 'BEGIN', 'TRUNCATE t', "$fill(1, 3000) i", 'TRUNCATE t', 'COMMIT' ],
        '0|', 'continuous' ],
    [
        'a copy to another tablespace',
        [ 'ALTER TABLE t SET TABLESPACE other', 'UPDATE t SET v = v + 1', $write_pages ],
        '3000|9000', 'continuous' ],
    [
        'a dropped tablespace',
        [
            q{CREATE TABLESPACE brief LOCATION ''},
            'CREATE TABLE there TABLESPACE brief AS TABLE t',
            'UPDATE there SET v = 0',
            'DROP TABLE there',
            'DROP TABLESPACE brief' ],
        '3000|6000' ],
    [
        'a new database', [ 'CREATE DATABASE copy', 'UPDATE t SET v = v + 1' ],
        '3000|9000', 'continuous' ]);

for my $level (qw(replica minimal))
{
    my $node = Walrec::Cluster->create(
        $level,
        checksums => $level eq 'replica',
        replication => $level eq 'replica',
        settings => {
            shared_buffers => '1MB',
            allow_in_place_tablespaces => 'on',
            wal_skip_threshold => 0,
            autovacuum => 'off' });
    $node->session->run(q{CREATE TABLESPACE other LOCATION ''});
    create_numbers($node->session, 'beside', 100);
    my $disk = Walrec::PowerCut->attach($node);

    my $seed = 0;
    for (@cases)
    {
        my ($name, $statements, $expected, $mode) = @$_;
        my $session = $node->session;
        create_numbers($session, 't', 3000);
        $session->run($_) for 'CHECKPOINT', 'UPDATE t SET v = 2', @$statements;
        my $loser = leave_open($node, 'UPDATE beside SET v = 0; UPDATE t SET v = 0');

        # The first restart is cut as well, so the second meets files that it has rewound.
        $disk->cut(seed => ++$seed);
        $node->launch('walrec.test_points' => 'on', 'walrec.armed_points' => 'redo-after:crash');
        $node->wait_for_exit;
        $disk->cut(seed => ++$seed);
        $node->recover;

        is(total($node, 't') . ' ' . total($node, 'beside'), "$expected 100|100", "$level: $name");
        is($node->last_recovery->{mode}, $level eq 'minimal' ? 'continuous' : $mode, 'by this redo')
          if $mode;
        $node->verify_ok("after $name", 'postgres');
        $node->session->run('DROP TABLE t');
    }
    $node->stop;
}

done_testing();
