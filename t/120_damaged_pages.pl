# A damaged table page gives an error that names it, never a row, and harms nothing else.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Files qw(table_place read_block overwrite flip_bit);
use Walrec::Trouble qw(create_numbers total leave_open fails_with log_position log_since
  wait_for_message);

Walrec::Cluster::require_walrec();

my $VERSION_OFFSET = 20;

# Each gets a block of its own; block 0 stays sound.
my @flips = (
    [ 'the flags', 10 ],
    [ 'pd_lower', 12 ],
    [ 'pd_upper', 14 ],
    [ 'pd_special', 17 ],
    [ 'the pageLSN', 22 ],
    [ 'the checksum', 30 ],
    [ 'a slot', 40 ],
    [ 'the gap', 400 ],
    [ 'a row', 8100 ],
    [ 'the last byte', 8191 ]);

sub naming
{
    my ($page) = @_;

    # A server that reads several blocks at once names the first bad one in the detail.
    return [ qr/block $page->{block} (?:of|held)/i, qr/\Q$page->{path}\E\b/, qr/HINT: .*backup/ ];
}

sub rows_of
{
    my ($block) = @_;
    return "ctid >= '($block,0)' AND ctid < '(@{[ $block + 1 ]},0)'";
}

sub check_flipped_bits
{
    my ($node) = @_;
    my $session = $node->session;
    $session->run('CREATE TABLE t (id int PRIMARY KEY, v int, pad text) WITH (fillfactor = 80)');
    $session->run(q{INSERT INTO t SELECT i, 1, repeat('p', 100) FROM generate_series(1, 1000) i});
    my @pages = map { table_place($session, 't', $_) } 1 .. @flips;
    my @ids = map { $session->value('SELECT min(id) FROM t WHERE ' . rows_of($_)) } 1 .. @flips;
    $node->stop;
    flip_bit($node, $pages[$_], $flips[$_][1]) for 0 .. $#flips;
    $node->recover;

    $session = $node->session(settings => { enable_seqscan => 'off' });
    fails_with($session, "SELECT * FROM t WHERE id = $ids[$_]",
        'XX001', naming($pages[$_]), "a flipped bit in $flips[$_][0] is an error")
      for 0 .. $#flips;
    fails_with($session, $_, 'XX001', naming($pages[0]), "so it is for: $_")
      for 'SELECT sum(v) FROM t', 'COPY t TO STDOUT', "UPDATE t SET v = 2 WHERE id = $ids[0]",
      "INSERT INTO t VALUES ($ids[0])", 'VACUUM t', 'VACUUM FULL t', 'ANALYZE t',
      'CREATE INDEX ON t (v)';
    is( $session->value(q{SELECT string_agg(block::text, ' ') FROM walrec_verify('t')}),
        join(' ', 1 .. @flips),
        'walrec_verify lists each block');
    is($session->value('UPDATE t SET v = 2 WHERE id = 1 RETURNING v'), 2, 'other blocks work');

    $node->stop;
    flip_bit($node, $pages[$_], $flips[$_][1]) for 0 .. $#flips;
    $node->recover;
    is(total($node, 't'), '1000|1001', 'the failed statements changed nothing');
    return;
}

sub check_misplaced_page
{
    my ($node) = @_;
    my ($from, $to) = map { table_place($node->session, 't', $_) } 1, 2;
    $node->stop;
    overwrite($node, $to, 0, read_block($node, $from));
    $node->recover;
    fails_with($node->session, 'TABLE t', 'XX001', naming($to), 'a page in the wrong place');
    return;
}

# Redo writes the page out with a new server checksum, so ours alone stands guard.
sub check_damage_under_redo
{
    my ($node) = @_;
    my $session = $node->session;
    create_numbers($session, $_, 200) for qw(redone beside);
    my $page = table_place($session, 'redone', 1);
    $session->run('CHECKPOINT');
    $session->run('UPDATE redone SET v = 2; UPDATE beside SET v = 2');
    $node->crash;
    flip_bit($node, $page, 8191);

    my $position = log_position($node);
    $node->recover;
    like(
        log_since($node, $position),
        qr/WARNING: +block 1 of .*"\Q$page->{path}\E" is damaged.*\n.*HINT: .*backup/,
        'restart warns of a page that redo cannot repair');
    fails_with($node->session, 'TABLE redone', 'XX001', naming($page), 'which stays an error');
    is(total($node, 'beside'), '200|400', 'other tables are recovered');
    return;
}

sub check_damage_under_undo
{
    my ($node) = @_;
    my $session = $node->session;
    create_numbers($session, $_, 200) for qw(undone other);
    my $page = table_place($session, 'undone', 1);
    my @losers = map { leave_open($node, "UPDATE $_ SET v = 2") } qw(other undone);
    $session->run('CHECKPOINT');
    $node->crash;
    flip_bit($node, $page, 8191);

    my $position = log_position($node);
    $node->start;
    like(
        wait_for_message($node, $position, qr/WARNING: .*block 1 of .*\n.*HINT/),
        qr/block 1 of .*\Q$page->{path}\E\b.*\n.*HINT: .*backup/,
        'undo warns of a page that it cannot read');
    $session = $node->session;
    $session->poll_until('SELECT count(*) = 1 FROM walrec_transactions');
    is(total($session, 'other'), '200|200', 'other losers are undone');
    is($node->last_recovery->{undo_done}, 'f', 'this one is not passed over');
    is($session->value('SELECT max(v) FROM undone WHERE ' . rows_of(0)),
        1, 'its rows on other pages stay invisible');

    $session->run('DROP TABLE undone');
    $node->wait_for_undo;
    is($session->value('SELECT count(*) FROM walrec_transactions'), 0, 'it ends with its table');
    return;
}

# The stale page is whole, so only the checksum that redo leaves can give it away.
sub check_lost_write
{
    my ($node) = @_;
    $node->session->run('CREATE TABLE stale AS SELECT i AS id, 0 AS v FROM generate_series(1, 2) i');
    my $page = table_place($node->session, 'stale', 0);
    $node->session->run('CHECKPOINT');
    my $old = read_block($node, $page);
    $node->session->run($_)
      for 'UPDATE stale SET v = 1 WHERE id = 1', 'CHECKPOINT', 'UPDATE stale SET v = 2 WHERE id = 2';
    $node->crash;
    overwrite($node, $page, 0, $old);
    $node->recover;
    fails_with($node->session, 'TABLE stale', 'XX001', naming($page),
        'redo on a page whose last write was lost leaves an error, not an old row');
    $node->session->run('DROP TABLE stale');
    return;
}

sub check_newer_format
{
    my ($node) = @_;
    create_numbers($node->session, 'newer', 200);
    my $page = table_place($node->session, 'newer', 2);
    $node->stop;
    overwrite($node, $page, $VERSION_OFFSET, "\x03");
    $node->recover;
    fails_with(
        $node->session, 'TABLE newer', 'XX001',
        [ @{ naming($page) }, qr/format version 3, but this build reads versions 1 to 2/, qr/release/ ],
        'a page of a newer format is refused');
    return;
}

for my $checksums (0, 1)
{
    my $node = Walrec::Cluster->create(
        "checksums_$checksums",
        checksums => $checksums,
        replication => 1,
        settings => { autovacuum => 'off' });
    subtest "data checksums: $checksums" => sub {
        check_flipped_bits($node);
        check_misplaced_page($node);
        check_damage_under_redo($node);
        check_lost_write($node);
        check_damage_under_undo($node);
        check_newer_format($node) if !$checksums;
    };
    $node->stop;
}

done_testing();
