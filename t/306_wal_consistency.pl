# With wal_consistency_checking, replay compares each page it produces with the original. A
# mismatch is fatal.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use PostgreSQL::Test::Utils;
use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn open_transaction prepare_transaction digest ledger_ok);

my $primary =
  Walrec::Cluster->create('primary', replication => 1, settings => { wal_keep_size => '512MB' });
create_ledger($primary);
my $standby = $primary->create_standby('standby');
$primary->configure(wal_consistency_checking => 'all');
$primary->restart;

my $session = $primary->session;
churn($primary, 100);
prepare_transaction($primary, 1, 'undone');
$session->run($_)
  for q{ROLLBACK PREPARED 'undone'},
  q{CALL on_both('DELETE FROM @ WHERE id >= 2800')},
  'VACUUM accounts',
  q{CALL on_both('INSERT INTO @ VALUES (1), (2800) ON CONFLICT (id) DO UPDATE SET balance = 1')},
  'CREATE TABLE loaded (i int)';
$session->run('COPY loaded FROM STDIN', copy => join '', map { "$_\n" } 1 .. 500);
$session->run($_) for 'CLUSTER accounts USING accounts_pkey', 'TRUNCATE loaded';

# The server's own check fails in crash recovery on the map of a file that was later replaced.
$session->run('CHECKPOINT');
churn($primary, 50);
my $loser = open_transaction($primary, 2);
my $expected = digest($primary);

$primary->wait_for_standby($standby);
ledger_ok($standby, $expected, 'on the standby');
$primary->crash_and_restart;
ledger_ok($primary, $expected, 'after crash recovery');
$primary->wait_for_standby($standby);
ledger_ok($standby, $expected, 'on the standby after the undo');
unlike(slurp_file($_->logfile), qr/inconsistent page/, 'every page matched on the ' . $_->name)
  for $primary, $standby;

done_testing();
