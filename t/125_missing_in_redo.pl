# Redo passes over a page only if the WAL goes on to drop or cut it. A page that is missing for any
# other reason gives a warning at the restart, and an error to whoever reads it.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use PostgreSQL::Test::Utils ();
use Test::More;
use Walrec::Cluster;
use Walrec::Files qw(table_place overwrite flip_bit);
use Walrec::Trouble qw(create_numbers total leave_open flush_wal fails_with log_position log_since);

Walrec::Cluster::require_walrec();

my $node;

sub file_of { my ($server, $page) = @_; return $server->data_dir . "/$page->{path}"; }
sub flags { my ($server) = @_; return [ glob $server->data_dir . '/base/9/lost_*' ]; }
sub block_query { my ($table, $n) = @_; return "SELECT v FROM $table WHERE ctid = '($n,1)'"; }

# Each table has ten pages on disk, and a committed change to block 5 that is only in the WAL.
sub change_block_5
{
    my (@tables) = @_;
    my $session = $node->session;
    create_numbers($session, $_, 600) for @tables;
    $session->run('CHECKPOINT');
    $session->run("UPDATE $_ SET v = 2 WHERE ctid = '(5,1)'") for @tables;
    return map { $_ => table_place($session, $_, 5) } @tables;
}

sub check_losses
{
    my %page = change_block_5(qw(zeroed short away sound));
    $node->crash;
    overwrite($node, $page{zeroed}, 0, "\0" x 8192);
    truncate file_of($node, $page{short}), 3 * 8192 or die "could not truncate: $!\n";
    rename file_of($node, $page{away}), $node->basedir . '/away' or die "could not move: $!\n";

    my $position = log_position($node);
    $node->recover;
    my $messages = log_since($node, $position);
    like($messages, qr/WARNING: .*"$page{zeroed}{path}" has lost 1 page, block 5/, 'a zeroed page');
    like($messages, qr/WARNING: .*"$page{short}{path}" has lost 3 pages, from block 3/, 'a cut');
    like($messages, qr/WARNING: .*"$page{away}{path}" is missing/, 'a missing file');

    $node->stop;
    rename $node->basedir . '/away', file_of($node, $page{away}) or die "could not move: $!\n";
    $node->recover;
    my $session = $node->session;
    fails_with($session, $_, 'XX001', [ qr/missing when redo/, qr/HINT: .*backup/ ], $_)
      for 'TABLE zeroed', 'TABLE away', map { block_query('short', $_) } 3 .. 5;
    is($session->value(block_query('zeroed', 4)), 1, 'other pages can be read');
    is(total($session, 'sound'), '600|601', 'other tables are recovered');

    $session->run('CREATE TABLESPACE other LOCATION '
          . Walrec::Cluster::quote(PostgreSQL::Test::Utils::tempdir_short()));
    fails_with($session, $_, 'XX001', [ qr/cannot copy/, qr/HINT: .*lost_/ ], $_)
      for 'ALTER TABLE away SET TABLESPACE other', 'CREATE DATABASE copy TEMPLATE postgres';
    $session->run('DROP TABLESPACE other');

    unlink @{ flags($node) };
    is(total($session, 'away'), '600|600', 'without its flag, the old file is read as it is');

    my $zeroing = $node->session(settings => { zero_damaged_pages => 'on' });
    my $result = $zeroing->run('SELECT count(*) FROM zeroed');
    like("@{ $result->{notices} }", qr/WARNING: .*block 5 .*zeroing out/, 'a page can be given up');
    cmp_ok($result->{rows}[0][0], '>', 500, 'to read the rest');
    $zeroing->run('VACUUM FULL zeroed');
    $node->restart;
    $session = $node->session;
    is($session->value('SELECT count(*) FROM zeroed'), $result->{rows}[0][0], 'for good');
    $session->run('DROP TABLE zeroed, short, away, sound');
    return;
}

# Without data checksums, only walrec's own finds this.
sub check_zeroing
{
    my %page = change_block_5('flipped');
    $node->stop;
    flip_bit($node, $page{flipped}, 8000);
    $node->recover;
    my $zeroing = $node->session(settings => { zero_damaged_pages => 'on' });
    like("@{ $zeroing->run('VACUUM flipped')->{notices} }",
        qr/WARNING: .*block 5 .*zeroing out/, 'zero_damaged_pages covers a flipped bit');
    $zeroing->run('REINDEX TABLE flipped; INSERT INTO flipped SELECT generate_series(601, 2000)');
    my $expected = total($zeroing, 'flipped');
    $node->crash_and_restart;
    is(total($node, 'flipped'), $expected, 'and the page can be used again');
    $node->session->run('DROP TABLE flipped');
    return;
}

# The first restart removes and cuts the files, and is then cut short itself.
sub check_explained
{
    my $session = $node->session;
    $session->run('CREATE DATABASE brief');
    $node->session(dbname => 'brief')->run('CREATE TABLE t AS SELECT 1 AS v');
    change_block_5(qw(dropped two_phase emptied trimmed));
    $node->session(dbname => 'brief')->run('UPDATE t SET v = 2');
    $session->run($_)
      for 'DROP TABLE dropped', 'TRUNCATE emptied',
      q{BEGIN; DROP TABLE two_phase; PREPARE TRANSACTION 'p'}, q{COMMIT PREPARED 'p'},
      'BEGIN; CREATE TABLE unborn AS SELECT 1 AS v; UPDATE unborn SET v = 2; ROLLBACK',
      'DELETE FROM trimmed WHERE id > 10', 'VACUUM trimmed';
    my $position = log_position($node);
    $node->crash;
    $node->crash_in_restart('redo-after:crash');
    $node->recover;
    $node->session->run('DROP DATABASE brief');
    $node->crash_and_restart;
    unlike(log_since($node, $position), qr/WARNING.*walrec/, 'drops and cuts give no warning');
    is_deeply(flags($node), [], 'and leave no flag');
    is(total($node, 'trimmed') . ' ' . total($node, 'emptied'), '10|10 0|', 'the rest is there');
    $node->verify_ok('after them', 'postgres');
    return;
}

sub check_rolled_back_file
{
    my $open = leave_open($node, 'CREATE TABLE unborn AS SELECT 1 AS v');
    $node->session->run('CHECKPOINT');
    $open->run('UPDATE unborn SET v = 2');
    $node->session->run(q{SELECT pg_logical_emit_message(true, 'flush', '')});
    $open->run('ROLLBACK');
    my $position = log_position($node);
    $node->crash_and_restart;
    unlike(log_since($node, $position), qr/WARNING.*walrec/,
        'nor does a file that a rollback emptied');
    return;
}

# Redo starts between the abort record, which drops the file, and the CLRs.
sub check_checkpoint_in_rollback
{
    my $open = leave_open($node, 'CREATE TABLE unborn (v int)');
    $open->run('INSERT INTO unborn SELECT generate_series(1, 600)');
    $node->arm_point('rollback-after-abort', 'wait');
    $open->submit('ROLLBACK');
    $node->wait_at_point('rollback-after-abort');
    $node->session->run('CHECKPOINT');
    $node->release_point('rollback-after-abort');
    $open->result;
    flush_wal($node);
    my $position = log_position($node);
    $node->crash_and_restart;
    unlike(log_since($node, $position), qr/WARNING.*walrec/, 'even with a checkpoint in between');
    return;
}

sub check_standby
{
    create_numbers($node->session, 'copied', 600);
    my $page = table_place($node->session, 'copied', 5);
    my $standby = $node->create_standby('standby', start => 0);
    overwrite($standby, $page, 0, "\0" x 8192);
    $standby->start;
    $node->session->run('UPDATE copied SET v = 2');
    $node->wait_for_standby($standby);
    like(log_since($standby, 0), qr/WARNING: .*has lost 1 page, block 5/, 'a standby warns');
    fails_with($standby->session, 'TABLE copied', 'XX001', [qr/block 5/], 'and refuses the page');
    $standby->stop;
    return;
}

# Only the server's checksum covers pd_lsn. Redo finds the change there, and rewrites the page.
sub check_wild_wal_position
{
    my %page = change_block_5('wild');
    $node->session->run(q{SELECT walrec_checkpoint('cache_consistent')});
    $node->session->run('CREATE DATABASE forces_continuous_redo');
    $node->crash;
    flip_bit($node, $page{wild}, 2);
    $node->recover;
    is($node->session->sqlstate('CHECKPOINT'), '00000', 'a damaged pd_lsn does not stop writes');
    is(total($node, 'wild'), '600|601', 'and the page is whole');
    return;
}

for my $level (qw(replica minimal))
{
    $node = Walrec::Cluster->create(
        $level,
        checksums => $level eq 'replica',
        replication => $level eq 'replica',
        test_points => 1,
        settings => { autovacuum => 'off', wal_writer_delay => '10s' });
    subtest "wal_level $level" => sub {
        check_losses();
        check_zeroing();
        check_explained();
        check_rolled_back_file();
        check_checkpoint_in_rollback();
        return if $level eq 'minimal';
        check_standby();
        check_wild_wal_position();
    };
    $node->stop;
}

done_testing();
