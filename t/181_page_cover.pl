# A record that moves bytes within its page is logged under cover of an image, and a page that is
# torn afterwards is repaired wherever redo starts.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Files qw(table_place read_block overwrite torn);
use Walrec::Trouble qw(write_pages_and_crash log_position wait_for_message);

Walrec::Cluster::require_walrec();

my $node = Walrec::Cluster->create(
    'main',
    checksums => 1,
    replication => 1,
    test_points => 1,
    settings => { autovacuum => 'off', bgwriter_lru_maxpages => 0 });
my ($session, $page);

# A longer word shifts the rest of each row. A new count is written where it lies.
my $SHIFT = q{UPDATE t SET word = word || 'xxxx'};
my $WRITE = 'UPDATE t SET count = count + 1, tail = translate(tail, $$01$$, $$10$$)';
my $SMALL_WRITE = 'UPDATE t SET count = count + 1';
my $DIGEST = q{SELECT md5(string_agg(t::text, '' ORDER BY id)) FROM t};

sub fresh_table
{
    $session = $node->session;
    $session->run(<<'SQL');
DROP TABLE IF EXISTS t;
CREATE TABLE t (id int, count int, word text, tail text);
INSERT INTO t SELECT i, 0, '', (SELECT string_agg(md5((i * j)::text), '') FROM generate_series(1, 25) j)
FROM generate_series(1, 8) i
SQL
    $session->run('CHECKPOINT');
    $page = table_place($session, 't', 0);
    return;
}

sub images_logged_by
{
    my ($sql) = @_;
    my $start = $node->stats->{insert_lsn};
    $session->run($sql);
    return $session->value("SELECT count(*) FROM walrec_log_outline('$start') WHERE type = 'IMAGE'");
}

# The disk's synced version of the page is torn against the one that the statement leaves.
sub survives_tear_after
{
    my ($sql) = @_;
    my $synced = read_block($node, $page);
    $session->run($sql);
    my $expected = $session->value($DIGEST);
    write_pages_and_crash($node);
    overwrite($node, $page, 0, torn($synced, read_block($node, $page), 0x5555));
    $node->recover;
    is($node->last_recovery->{torn_pages}, 1, 'the page is found torn');
    is($node->session->value($DIGEST), $expected, 'and has its rows');
    $node->verify_ok(undef, 'postgres');
    return;
}

subtest 'when an image is logged' => sub {
    fresh_table();
    is(images_logged_by($WRITE), 0, 'not for bytes that stay where they are');
    is(images_logged_by("$SHIFT WHERE id = 1"), 0, 'nor for a first shift');
    is(images_logged_by($SHIFT), 1, 'but once the page has spent much on shifts');
    is(images_logged_by($SHIFT), 0, 'and then not again');
    $session->run(q{SELECT walrec_checkpoint('cache_consistent')});
    is(images_logged_by($SHIFT), 1, 'until the page has been written');
};

subtest 'redo starts before the image' => sub {
    fresh_table();
    survives_tear_after("$SHIFT; $WRITE; $SHIFT; $SMALL_WRITE");
};

subtest 'redo starts between the image and a shift that the disk has' => sub {
    fresh_table();
    is(images_logged_by($SHIFT), 1, 'the page is covered');
    my $checkpointer = $node->session;
    $node->arm_point('checkpoint-after-begin', 'wait');
    $checkpointer->submit(q{SELECT walrec_checkpoint('nonquiescent')});
    $node->wait_at_point('checkpoint-after-begin');
    is(images_logged_by("$WRITE; $SHIFT"), 0, 'and still is once a checkpoint has begun');
    $node->release_point('checkpoint-after-begin');
    $checkpointer->result;
    survives_tear_after($SMALL_WRITE);
};

subtest 'the server begins a checkpoint just before a shift' => sub {
    fresh_table();
    is(images_logged_by($SHIFT), 1, 'the page is covered');
    my ($writer, $checkpointer) = map { $node->session } 1 .. 2;
    $node->arm_point('append-under-cover', 'wait');
    $writer->submit("$SHIFT WHERE id = 1");
    $node->wait_at_point('append-under-cover');
    my $begun = $session->value('SELECT pg_current_wal_insert_lsn()');
    my $position = log_position($node);
    $checkpointer->submit('CHECKPOINT');
    wait_for_message($node, $position, qr/checkpoint starting/);
    $node->release_point('append-under-cover');
    $_->result for $writer, $checkpointer;
    is($session->value("SELECT wal_lsn > redo_lsn AND redo_lsn >= '$begun' FROM walrec_page('t', 0), pg_control_checkpoint()"),
        't', 'the shift follows the redo pointer');
    survives_tear_after($SMALL_WRITE);
};

$node->stop;

done_testing();
