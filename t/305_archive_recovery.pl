# Recovery from the WAL archive to a name, an LSN, a time and an xid. A transaction that is open at
# the target is undone, although it commits later in the archive.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn open_transaction prepare_transaction digest ledger_ok
  settled_ok);

my $primary = Walrec::Cluster->create('primary', replication => 1, archiving => 1, checksums => 1);
create_ledger($primary);
my $session = $primary->session;
my $open = open_transaction($primary, 1);
$primary->backup('base');

my %mark = (
    name => q{SELECT 'here' FROM pg_create_restore_point('here')},
    lsn => 'SELECT pg_current_wal_insert_lsn()',
    time => 'SELECT clock_timestamp()',
    xid => q{CALL on_both('UPDATE @ SET balance = 7 WHERE id = 7'); SELECT pg_current_xact_id()});
my @targets;
for my $kind (qw(name lsn time xid))
{
    churn($primary, 40);
    $open->run(q{CALL on_both('UPDATE @ SET balance = balance - 1 WHERE id / 1000 = 1')});
    my $value = $session->value($mark{$kind});
    push @targets, [ $kind, digest($primary), "recovery_target_$kind" => $value ];
}
$open->run('COMMIT');

# The whole archive has files that are truncated and dropped, and ends with a loser.
prepare_transaction($primary, 2, 'late');
$session->run(q{ROLLBACK PREPARED 'late'});
$session->run($_)
  for 'CREATE TABLE passing AS SELECT generate_series(1, 5000) AS i',
  'DELETE FROM passing', 'VACUUM passing', 'DROP TABLE passing', 'VACUUM FULL accounts';
churn($primary, 40);
$open = open_transaction($primary, 2);
push @targets, [ 'end', digest($primary) ];
my $last = $session->value('SELECT pg_walfile_name(pg_switch_wal())');
$session->poll_until("SELECT last_archived_wal >= '$last' FROM pg_stat_archiver");
$primary->crash;

for (@targets)
{
    my ($kind, $expected, @target) = @$_;
    my $node = Walrec::Cluster->new("to_$kind");
    $node->init_from_backup($primary, 'base', has_restoring => 1, standby => 0);
    $node->configure(@target, archive_mode => 'off', recovery_target_action => 'promote');
    $node->recover;
    $node->session->poll_until('SELECT NOT pg_is_in_recovery()');
    ledger_ok($node, $expected, "at the target $kind");
    settled_ok($node, "at the target $kind");
    $node->crash_and_restart;
    is(digest($node), $expected, "the state at the target $kind survives a crash");
    $node->stop;
}

done_testing();
