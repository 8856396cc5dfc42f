# Redo repairs a torn page without an image of it, however the sectors fell, and writes it back so
# that the server accepts it too.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Files qw(table_place log_place master_place read_block overwrite torn);
use Walrec::Trouble qw(create_numbers total write_pages_and_crash);

Walrec::Cluster::require_walrec();

my $ZEROS = "\0" x 8192;

# Which of the 16 sectors have the new version, a bit each from the header up.
my @tears = (0x0001, 0xFFFE, 0x00FF, 0xFF00, 0x5555, 0xAAAA, 0x7FFF, 0x8000);

sub digest
{
    my ($node, $table) = @_;
    return $node->session->value(
        "SELECT count(*), md5(string_agg(t::text, '' ORDER BY id)) FROM $table t");
}

sub check_tears
{
    my ($node) = @_;
    my $session = $node->session;
    create_numbers($session, 'changed', 600);
    create_numbers($session, 'fresh', 0);
    create_numbers($session, 'stamped', 100);
    $session->run('CHECKPOINT');
    my %pages = map {
        my $table = $_;
        $table => [ map { table_place($session, $table, $_) } 0 .. $#tears ]
    } qw(changed fresh);
    my @old = map { read_block($node, $_) } @{ $pages{changed} };
    my $stamped = table_place($session, 'stamped', 0);

    # Rows change, shrink, go and move within their pages.
    $session->run($_)
      for q{UPDATE changed SET v = id, pad = repeat('q', id % 90)},
      'DELETE FROM changed WHERE id % 7 = 0', 'VACUUM changed',
      q{UPDATE changed SET pad = repeat('r', 120) WHERE id % 3 = 0},
      q{INSERT INTO fresh SELECT i, i, repeat('f', 100) FROM generate_series(1, 600) i},
      'UPDATE stamped SET v = 2';
    my %expected = map { $_ => digest($node, $_) } qw(changed fresh stamped);
    write_pages_and_crash($node);

    # A new page was all zero before, so half of these have a body under a zero header.
    for my $i (0 .. $#tears)
    {
        for ([ $pages{changed}[$i], $old[$i] ], [ $pages{fresh}[$i], $ZEROS ])
        {
            my ($page, $old) = @$_;
            overwrite($node, $page, 0, torn($old, read_block($node, $page), $tears[$i]));
        }
    }

    # Whole by our checksum, which leaves the server's out.
    overwrite($node, $stamped, 8, ~substr read_block($node, $stamped), 8, 2);

    $node->recover;
    is($node->last_recovery->{torn_pages}, 2 * @tears, 'redo finds every torn page');
    $node->restart;
    is_deeply({ map { $_ => digest($node, $_) } keys %expected },
        \%expected, 'read from disk again, all have their rows');
    return;
}

# These are the server's to repair, from the images in its WAL.
sub check_log_and_master
{
    my ($node) = @_;
    my $session = $node->session;
    $session->run('CHECKPOINT');
    my $tail = log_place($node->stats->{insert_lsn});
    $session->run($_) for 'SELECT walrec_checkpoint()', 'UPDATE changed SET v = 1';
    my $expected = digest($node, 'changed');
    $node->crash;
    overwrite($node, $_, 0, "\xA5" x 8192)
      for master_place(), $tail, { %$tail, block => $tail->{block} + 1 };
    $node->recover;
    is(digest($node, 'changed'), $expected, 'garbled log and master pages are replaced');
    return;
}

# WAL has such a copy without the bytes between pd_lower and pd_upper.
sub check_logged_copy
{
    my ($node) = @_;
    my $admin = $node->session;
    $admin->run('CREATE DATABASE origin');
    my $session = $node->session(dbname => 'origin');
    create_numbers($session, 't', 600);
    $session->run($_)
      for 'DELETE FROM t WHERE id % 60 NOT IN (1, 2)', 'VACUUM t',
      q{UPDATE t SET pad = repeat('g', 1500)}, q{UPDATE t SET pad = ''},
      'BEGIN; INSERT INTO t SELECT -id, v, pad FROM t; ROLLBACK', 'VACUUM t';
    $session->disconnect;
    $admin->run('CREATE DATABASE copy TEMPLATE origin STRATEGY wal_log');
    $node->crash_and_restart;
    is(total($node->session(dbname => 'copy'), 't'), '20|20', 'a replayed copy of a page is whole');
    return;
}

for ([ replica => 1 ], [ minimal => 0 ])
{
    my ($level, $checksums) = @$_;
    my $node = Walrec::Cluster->create(
        $level,
        checksums => $checksums,
        replication => $level eq 'replica',
        test_points => 1,
        settings => { autovacuum => 'off', bgwriter_lru_maxpages => 0 });
    subtest "wal_level $level, data checksums $checksums" => sub {
        check_tears($node);
        check_log_and_master($node);
        check_logged_copy($node);
        $node->verify_ok('at the end');
    };
    $node->stop;
}

done_testing();
