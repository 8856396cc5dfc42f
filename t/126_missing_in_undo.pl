# Undo passes over a page only if its file was dropped or cut. For any other missing page it waits,
# so that the loser's rows stay invisible when the page comes back.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use File::Copy qw(copy);
use Test::More;
use Walrec::Cluster;
use Walrec::Files qw(table_place overwrite);
use Walrec::Trouble qw(create_numbers total abandon hold_undo log_position
  log_since wait_for_message);

Walrec::Cluster::require_walrec();

my $node = Walrec::Cluster->create(
    'main',
    replication => 1,
    test_points => 1,
    settings => { autovacuum => 'off' });
my ($saved, $older) = map { $node->basedir . "/$_" } qw(saved older);

# Leaves the server stopped with a loser on a new table t, and returns the place of its block 5.
sub stop_with_loser
{
    my ($persistence) = @_;
    my $session = $node->session;
    $session->run('DROP TABLE IF EXISTS t');
    create_numbers($session, 't', 600, $persistence);
    $session->run('CHECKPOINT');
    my $page = table_place($session, 't', 5);
    copy(file_of($page), $older) or die "could not copy: $!\n";
    hold_undo($node, 'error');
    abandon($node, 'UPDATE t SET v = 0');
    $node->stop;
    return $page;
}

sub file_of { my ($page) = @_; return $node->data_dir . "/$page->{path}"; }

sub start_and_expect
{
    my ($pattern) = @_;
    my $position = log_position($node);
    $node->start;
    like(wait_for_message($node, $position, qr/WARNING.*\n|walrec undo:/), $pattern, 'undo warns');
    is($node->last_recovery->{undo_done}, 'f', 'and waits');
    return;
}

my $LACKS = qr/WARNING: +block \d+ of .* lacks the change/;
my $MISSING = qr/WARNING: +walrec undo needs table file .* which is missing/;
for (
    [ 'a missing file', '', $MISSING, sub { unlink file_of(shift) } ],
    [ 'a missing unlogged file', 'UNLOGGED', $MISSING, sub { unlink file_of(shift) } ],
    [ 'a short file', '', $LACKS, sub { truncate file_of(shift), 8192 } ],
    [ 'zeroed pages', '', $LACKS, sub { overwrite($node, shift, 0, "\0" x (20 * 8192)) } ],
    [ 'an older file', '', $LACKS, sub { copy($older, file_of(shift)) } ])
{
    my ($name, $persistence, $pattern, $damage) = @$_;
    subtest $name => sub {
        my $page = stop_with_loser($persistence);
        copy(file_of($page), $saved) or die "could not copy: $!\n";
        $damage->($page);
        start_and_expect($pattern);
        $node->stop;
        copy($saved, file_of($page)) or die "could not copy: $!\n";
        $node->recover;
        is(total($node, 't'), '600|600', 'with the page back, the loser is undone');
    };
}

subtest 'a file that is lost for good' => sub {
    unlink file_of(stop_with_loser());
    start_and_expect($MISSING);
    $node->session->run('DROP TABLE t');
    $node->wait_for_undo;
    is($node->session->value('SELECT count(*) FROM walrec_transactions'), 0, 'until a DROP');
};

subtest 'a page that is lost for good' => sub {
    overwrite($node, stop_with_loser(), 0, "\0" x 8192);
    $node->recover(zero_damaged_pages => 'on');
    is($node->session->value('SELECT min(v) FROM t'), 1, 'zero_damaged_pages lets undo pass it');
    $node->restart;
};

subtest 'pages that were given up' => sub {
    my $session = $node->session;
    my @tables = qw(dropped emptied rewritten trimmed kept);
    create_numbers($session, $_, 10) for @tables;
    create_numbers($session, 'unlogged', 10, 'UNLOGGED');
    hold_undo($node, 'error');
    abandon($node, join ';', 'CREATE TABLE unborn AS SELECT 1 AS v', 'UPDATE unborn SET v = 2',
        map { "INSERT INTO $_ SELECT generate_series(11, 3000)" } @tables, 'unlogged');
    $session->run($_)
      for 'DROP TABLE dropped', 'TRUNCATE emptied', 'VACUUM FULL rewritten', 'VACUUM trimmed',
      'CHECKPOINT';
    is($session->value(q{SELECT pg_relation_size('trimmed')}), 8192, 'VACUUM has cut a file');


    # Until the crash, the worker warns of the test point.
    $node->crash;
    my $position = log_position($node);
    $node->recover;
    unlike(log_since($node, $position), qr/WARNING/, 'are passed over without a warning');
    is(join(' ', map { total($node, $_) } qw(rewritten trimmed kept emptied unlogged)),
        '10|10 10|10 10|10 0| 0|', 'and the others are undone');
};

subtest 'a catalog that is pruned while undo reads it' => sub {
    my $session = $node->session;
    create_numbers($session, $_, 10) for qw(stays goes);
    hold_undo($node);
    abandon($node, 'UPDATE stays SET v = 0; DELETE FROM stays WHERE id > 5; UPDATE goes SET v = 0');
    $session->run('DROP TABLE goes');
    $node->arm_point('catalog-after-snapshot', 'wait');
    $node->release_point('undo-before');
    $node->wait_at_point('catalog-after-snapshot');
    $session->run('GRANT SELECT ON stays TO PUBLIC');
    my $result = $session->run('VACUUM (VERBOSE, TRUNCATE off) pg_class');
    like("@{ $result->{notices} }", qr/ [1-9]\d* are dead but not yet/, 'keeps the old row');
    $node->release_point('catalog-after-snapshot');
    $session->poll_until(q{SELECT count(*) = 0 FROM walrec_transactions WHERE state = 'aborting'});
    is(total($node, 'stays'), '10|10', 'and the table that stays is undone');
};

subtest 'a rollback of a file that it has emptied' => sub {
    my $session = $node->session;
    for my $kind ('', 'UNLOGGED', 'TEMPORARY')
    {
        $session->run("BEGIN; CREATE $kind TABLE own AS SELECT generate_series(1, 900) AS v");
        $session->run('UPDATE own SET v = 0; TRUNCATE own');
        is_deeply($session->run('ROLLBACK')->{notices}, [], "is silent: \L$kind");
    }
    is($session->value(q{SELECT count(*) FROM walrec_transactions WHERE state <> 'committed'}),
        0, 'and is done by its backend');
};

$node->verify_ok('at the end', 'postgres');
$node->stop;

done_testing();
