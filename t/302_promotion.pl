# Promotion with losers and prepared transactions, and a crashed primary that returns as a standby.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn open_transaction prepare_transaction digest ledger_ok
  settled_ok);

my $primary = Walrec::Cluster->create(
    'primary',
    replication => 1,
    checksums => 1,
    settings => { wal_keep_size => '128MB' });
create_ledger($primary);
my $calm = $primary->create_standby('calm');

# The second standby knows the open transactions from its base backup alone.
my $loser = open_transaction($primary, 1);
prepare_transaction($primary, 2, 'undecided');
my $crashing = $primary->create_standby('crashing');
churn($primary, 100);
my $committed = digest($primary);
$primary->wait_for_standby($_) for $calm, $crashing;
$primary->crash;

$calm->promote;
ledger_ok($calm, $committed, 'after promotion');
my $session = $calm->session;
is($session->sqlstate('SELECT FROM accounts WHERE id = 1500 FOR UPDATE NOWAIT'),
    '00000', "the loser's rows are free");
is($session->sqlstate('SELECT FROM accounts WHERE id = 2500 FOR UPDATE NOWAIT'),
    '55P03', "the prepared transaction's rows are not");
$session->run(q{COMMIT PREPARED 'undecided'});
is($session->value('SELECT count(*), sum(balance) FROM accounts WHERE id >= 2000'),
    '950|-900', 'the prepared transaction commits on the new primary');
settled_ok($calm, 'after promotion');
$calm->stop;

# No checkpoint has completed on the new timeline when the crash comes.
$crashing->promote;
$crashing->crash_and_restart;
ledger_ok($crashing, $committed, 'after a crash straight after promotion');
$crashing->session->run(q{ROLLBACK PREPARED 'undecided'});
churn($crashing, 50);
my $latest = digest($crashing);
$crashing->crash_and_restart;
ledger_ok($crashing, $latest, 'after ROLLBACK PREPARED and a second crash');
settled_ok($crashing, 'after a second crash');

# A primary dies with a loser in its pages; its standby has all of its WAL and takes over. The old
# primary must leave the undo to the new one. Starting it as a standby first sends the heir any
# WAL that it had written but not yet streamed.
my $heir = $crashing->create_standby('heir');
$loser = open_transaction($crashing, 1);
$crashing->session->run('CHECKPOINT');
churn($crashing, 50);
$latest = digest($crashing);
$crashing->crash;
$crashing->enable_streaming($heir);
$crashing->start;
$crashing->session->poll_until(<<'SQL');
SELECT count(*) = 1 FROM pg_stat_activity WHERE backend_type = 'startup'
   AND wait_event IN ('RecoveryWalStream', 'RecoveryRetrieveRetryInterval')
SQL
my $end = $crashing->session->value('SELECT pg_last_wal_replay_lsn()');
$heir->session->poll_until("SELECT pg_last_wal_replay_lsn() >= '$end'");
ledger_ok($crashing, $latest, 'on a crashed primary restarted as a standby');
$heir->promote;
churn($heir, 50);
settled_ok($heir, 'on its heir');
$heir->wait_for_standby($crashing);
ledger_ok($crashing, digest($heir), 'once it follows its heir');

done_testing();
