# With the log, the master record or the WAL lost, walrec.salvage reads what can be known and counts
# the rest. Both documented ways lead back to a healthy cluster.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use File::Path qw(remove_tree);
use PostgreSQL::Test::Utils qw(run_command);
use Test::More;
use Walrec::Cluster;
use Walrec::Files qw(master_place flip_bit log_segments);
use Walrec::Trouble qw(create_numbers total leave_open abandon hold_undo fails_with);

Walrec::Cluster::require_walrec();

my $node = Walrec::Cluster->create(
    'main',
    replication => 1,
    checksums => 1,
    test_points => 1,
    settings => { autovacuum => 'off' });
my $log = $node->data_dir . '/base/9';

# Leaves the server crashed, with nothing to replay. A loser has changed 10 rows of "busy" twice,
# deleted 5, moved 3 and inserted 100. Another has only locked rows.
sub crash_with_loser
{
    my $session = $node->session;
    $session->run('DROP TABLE IF EXISTS idle, busy');
    create_numbers($session, $_, 600) for qw(idle busy);
    $session->run('DELETE FROM idle WHERE id > 500; UPDATE idle SET v = 2');
    my $locker = leave_open($node, 'SELECT FROM idle WHERE id < 50 FOR UPDATE');
    hold_undo($node);
    abandon($node, <<'SQL');
UPDATE busy SET v = -1 WHERE id <= 10;
UPDATE busy SET pad = 'short' WHERE id <= 10;
DELETE FROM busy WHERE id BETWEEN 11 AND 15;
UPDATE busy SET id = -id WHERE id BETWEEN 16 AND 18;
INSERT INTO busy SELECT generate_series(1001, 1100), -1;
SQL

    # A worker that ran on could write the master record again, and replay would mend the damage.
    $node->wait_at_point('undo-before');
    $session->run('CHECKPOINT');
    $node->crash;
    return;
}

sub is_closed
{
    $node->start;
    fails_with($node->session, 'TABLE idle', 'XX001', [qr/HINT: .*walrec[.]salvage/],
        'the tables are closed, and the error names the setting');
    $node->stop;
    return;
}

sub salvage
{
    $node->launch('walrec.salvage' => 'on');
    return $node->wait_for_connection // die "the server did not start\n";
}

# "count|sum", and then the number in the warning, if there is one.
sub reading
{
    my ($session, $table, $condition) = @_;
    my $result = $session->run("SELECT count(*), sum(v) FROM $table " . ($condition // ''));
    return join '|', (map { $_ // '' } @{ $result->{rows}[0] }),
      map { /^WARNING: table "$table" has (\d+) rows? whose fate/ ? $1 : $_ }
      @{ $result->{notices} };
}

subtest 'a damaged master record' => sub {
    crash_with_loser();
    flip_bit($node, master_place(), 32);
    is_closed();
    my $session = salvage();
    is(total($session, 'idle'), '500|1000', 'an idle table is whole');
    is(reading($session, 'busy'), '600|600', 'the segments give the versions before the loser');

    fails_with($session, $_, '25006', [qr/walrec[.]salvage/], "refused: $_")
      for 'INSERT INTO idle VALUES (0)', 'UPDATE idle SET v = 0', 'DELETE FROM idle',
      'SELECT FROM idle FOR SHARE', 'TRUNCATE idle', 'VACUUM FULL idle', 'CREATE INDEX ON idle (v)',
      'CREATE TABLE other (i int)', 'SELECT walrec_checkpoint()';
    like($session->run('VACUUM idle')->{notices}[0], qr/skipping "idle"/, 'VACUUM is skipped');
    is($session->sqlstate($_), '00000', "works: $_")
      for 'ANALYZE idle', 'TABLE walrec_stats', 'TABLE walrec_last_recovery';
    $node->stop;

    flip_bit($node, master_place(), 32);
    $node->recover;
    is(total($node, 'busy'), '600|600', 'salvage has changed nothing, so the mended log serves');
    $node->verify_ok('with it', 'postgres');
};

subtest 'lost segments' => sub {
    crash_with_loser();
    my @segments = map { $node->data_dir . "/$_" } log_segments($node);
    rename $_, "$_.away" for @segments;
    my $session = salvage();
    is(reading($session, 'idle') . ' ' . reading($session, 'busy'),
        '500|1000 582|582|18', 'cost only the rows that the loser had changed');
    $node->stop;
    rename "$_.away", $_ for @segments;
    $node->recover;
};

subtest 'a lost log, and the way back in place' => sub {
    crash_with_loser();
    remove_tree($log);
    is_closed();
    my $session = salvage();
    is(reading($session, 'idle'), '500|1000', 'an idle table is whole, locked rows and all');
    is(reading($session, 'busy'), '582|582|18', 'rows without a known version are counted');
    is(reading($session, 'busy', 'WHERE id = 1'), '0||18', 'also where an index would do');
    my $curious = $node->session(settings => { 'walrec.salvage_doubtful_rows' => 'on' });
    is(reading($curious, 'busy'), '600|580|18', 'and can be seen as last written');
    $curious->disconnect;

    $session->run("ALTER TABLE $_ SET ACCESS METHOD heap") for qw(idle busy);
    $node->stop;
    ok(!-e $log, 'salvage begins no log');
    $node->recover;
    $node->session->run("ALTER TABLE $_ SET ACCESS METHOD walrec") for qw(idle busy);
    $node->session->run('UPDATE busy SET v = v + 1');
    $node->crash_and_restart;
    is(total($node, 'idle') . ' ' . total($node, 'busy'), '500|1000 582|1164', 'a new one works');
    $node->verify_ok('under it', 'postgres');
};

subtest 'pg_resetwal after a clean shutdown' => sub {
    $node->stop;
    $node->command_ok([ 'pg_resetwal', $node->data_dir ], 'runs');
    $node->recover;
    is(total($node, 'idle'), '500|1000', 'and does no harm');
};

subtest 'lost WAL, and the way back by a dump' => sub {
    crash_with_loser();
    $node->recover;
    $node->session->run('CHECKPOINT');

    # The pages of this commit reach the disk, but its status and its log do not.
    $node->session->run($_)
      for 'UPDATE busy SET v = 7 WHERE id <= 25', q{SELECT walrec_checkpoint('cache_consistent')};
    $node->crash;
    $node->command_ok([ 'pg_resetwal', '-f', $node->data_dir ], 'pg_resetwal runs');
    is_closed();
    is_closed();

    my $session = salvage();
    $session->run('SELECT pg_current_xact_id()') for 1 .. 5;
    is(reading($session, 'idle'), '500|1000', 'an idle table is whole');
    is(reading($session, 'busy'), '575|575|25', 'new commits do not vouch for lost ones');

    my $dump = $node->basedir . '/dump.sql';
    my (undef, $warnings) =
      run_command([ qw(pg_dump --verbose -f), $dump, $node->connstr('postgres') ]);
    is_deeply([ $warnings =~ /WARNING: +(.*?) whose/g ], ['table "busy" has 25 rows'],
        'pg_dump warns');
    $node->stop;

    my $fresh = Walrec::Cluster->create('fresh');
    $fresh->command_ok(
        [ qw(psql -Xq -v ON_ERROR_STOP=1 -f), $dump, $fresh->connstr('postgres') ], 'it restores');
    is(total($fresh, 'idle') . ' ' . total($fresh, 'busy'), '500|1000 575|575', 'with those rows');
    $fresh->verify_ok('in the new cluster', 'postgres');
    $fresh->stop;
};

done_testing();
