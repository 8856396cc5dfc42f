# A directory that is out of reach, such as a disk that is not mounted, is not taken for dropped
# tables or for a cluster that never had a log. When it is back, nothing is lost or left undone.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use PostgreSQL::Test::Utils ();
use Test::More;
use Walrec::Cluster;
use Walrec::Trouble qw(create_numbers total leave_open hold_undo fails_with log_position
  log_since);

Walrec::Cluster::require_walrec();

my $MISSING =
  qr{needs tablespace directory "pg_tblspc/\d+/PG_\w+", which is missing\n.*HINT: +Mount};

my $node = Walrec::Cluster->create(
    'main',
    replication => 1,
    test_points => 1,
    settings => { autovacuum => 'off' });
my $mount_point = PostgreSQL::Test::Utils::tempdir_short();
my $session = $node->session;
$session->run('CREATE TABLESPACE other LOCATION ' . Walrec::Cluster::quote($mount_point));
create_numbers($session, $_, 200) for qw(near far);
$session->run('ALTER TABLE far SET TABLESPACE other; CREATE TABLE empty (v int)');
my ($tablespace) = glob "$mount_point/PG_*";

sub move
{
    my ($from, $to) = @_;
    rename $from, $to or die "could not move $from: $!\n";
    return;
}

# A shutdown leaves an undo that fails to the next start.
sub stop_with_loser
{
    my ($table) = @_;
    my $loser = leave_open($node, "UPDATE $table SET v = 0");
    hold_undo($node, 'error');
    $node->stop;
    return;
}

subtest 'a tablespace that undo needs' => sub {
    stop_with_loser('far');
    move($tablespace, "$tablespace.away");
    my $position = log_position($node);
    $node->start;
    $node->wait_until('to try the undo',
        sub { log_since($node, $position) =~ /$MISSING|walrec undo:/ });
    like(log_since($node, $position), $MISSING, 'undo warns');
    is($node->last_recovery->{undo_done}, 'f', 'and waits');
    is(total($node, 'near'), '200|200', 'other tables work');

    move("$tablespace.away", $tablespace);
    $node->wait_for_undo;
    is(total($node, 'far'), '200|200', 'with the tablespace back, the loser is undone');
};

subtest 'a tablespace that redo needs' => sub {
    $node->session->run($_) for 'CHECKPOINT', 'UPDATE far SET v = 2';
    $node->crash;
    move($tablespace, "$tablespace.away");
    my $position = log_position($node);
    $node->launch;
    ok(!$node->wait_for_connection, 'the server does not start');
    like(log_since($node, $position), $MISSING, 'and says why');
    $node->stop;

    move("$tablespace.away", $tablespace);
    $node->recover;
    is(total($node, 'far'), '200|400', 'with the tablespace back, the commit is there');
};

# The server's replay of the index makes the directory anew.
subtest 'a tablespace that the server writes to first' => sub {
    $node->session->run($_)
      for 'CREATE INDEX far_v ON far (v) TABLESPACE other', 'CHECKPOINT',
      'INSERT INTO far VALUES (201, 3)';
    $node->crash;
    move($tablespace, "$tablespace.away");
    for my $start (qw(first second))
    {
        my $position = log_position($node);
        $node->launch;
        ok(!$node->wait_for_connection, "the $start start is refused");
        like(log_since($node, $position), qr/missing when recovery began\n.*Mount/, 'with a reason');
        $node->stop;
    }

    move($tablespace, "$mount_point/made_by_replay");
    move("$tablespace.away", $tablespace);
    $node->recover;
    is(total($node, 'far'), '201|403', 'with the tablespace back, the commit is there');
    is_deeply([ glob $node->data_dir . '/base/9/{unmounted,lost}_*' ], [], 'and no flag is left');
};

# As in a backup that has the link but not the directory, and WAL with changes to a table there.
subtest 'a tablespace whose table the WAL goes on to drop' => sub {
    my $place = PostgreSQL::Test::Utils::tempdir_short();
    $node->session->run($_)
      for 'CREATE TABLESPACE brief LOCATION ' . Walrec::Cluster::quote($place),
      'CREATE TABLE there TABLESPACE brief AS SELECT 1 AS v', 'CHECKPOINT',
      'UPDATE there SET v = 2', 'DROP TABLE there';
    $node->crash;
    move($_, $_ =~ s/PG_/away_/r) for glob "$place/PG_*";
    my $position = log_position($node);
    $node->recover;
    unlike(log_since($node, $position), qr/WARNING.*walrec/, 'is not missed');
    $node->session->run('DROP TABLESPACE brief');
};

subtest 'the directory of the log' => sub {
    my $log = $node->data_dir . '/base/9';
    stop_with_loser('near');
    move($log, $node->basedir . '/log.away');
    $node->start;
    fails_with($node->session, $_, 'XX001', [ qr{"base/9" is missing}, qr/HINT: Put/ ], $_)
      for 'TABLE near', 'INSERT INTO empty VALUES (1)', 'TABLE walrec_stats';
    fails_with($node->session(dbname => 'template1'), 'CREATE TABLE first AS SELECT 1',
        'XX001', [qr{"base/9" is missing}], 'so in a database without walrec pages');
    ok(!-e $log, 'no new log is begun');

    move($node->basedir . '/log.away', $log) if !-e $log;
    $node->wait_for_undo;
    is(total($node, 'near'), '200|200', 'with the log back, the loser is undone');
};

$node->verify_ok('at the end', 'postgres');
$node->stop;

done_testing();
