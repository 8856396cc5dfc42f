# Base backups under load, from a primary and from a standby; pg_verifybackup and pg_checksums.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use PostgreSQL::Test::Utils;
use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn start_load stop_load open_transaction digest ledger_ok
  settled_ok walrec_only);

my $primary = Walrec::Cluster->create(
    'primary',
    replication => 1,
    checksums => 1,
    settings =>
      { shared_buffers => '2MB', wal_keep_size => '128MB', 'walrec.checkpoint_interval' => 1 });
create_ledger($primary);
my $standby = $primary->create_standby('standby');
my $loser = open_transaction($primary, 1);
$primary->session->run('CHECKPOINT');
$primary->wait_for_standby($standby);

my $load = start_load($primary);
$_->backup('loaded') for $primary, $standby;
stop_load($load);
$standby->stop;

for my $source ($primary, $standby)
{
    my $label = 'in the backup of the ' . $source->name;
    my $path = $source->backup_dir . '/loaded';

    # pg_waldump names a custom resource manager by number, so the WAL check passes too.
    command_ok([ 'pg_verifybackup', $path ], "pg_verifybackup finds no fault $label");
    walrec_only(sub { ok(-f "$path/base/9/1", "the log is $label") });

    my $restored = Walrec::Cluster->new($source->name . '_restored');
    $restored->init_from_backup($source, 'loaded');
    unlink $restored->data_dir . '/standby.signal';
    $restored->recover;
    $restored->session->poll_until('SELECT NOT pg_is_in_recovery()');
    ledger_ok($restored, undef, $label);
    is($restored->session->value('SELECT count(*), sum(balance) FROM accounts WHERE id >= 1000'),
        '2000|0', "the open transaction is undone $label");
    settled_ok($restored, $label);
    $restored->stop;
    command_ok([ 'pg_checksums', '--check', '-D', $restored->data_dir ], "checksums hold $label");
}

# The loser is rolled back by the shutdown, or left for the next start.
my $expected = digest($primary);
$primary->stop;
for my $action (qw(--check --disable))
{
    command_ok([ 'pg_checksums', $action, '--no-sync', '-D', $primary->data_dir ],
        "pg_checksums $action");
}
$primary->recover;
ledger_ok($primary, $expected, 'with checksums disabled');
churn($primary, 100);
$expected = digest($primary);
$primary->stop;
for my $action (qw(--enable --check))
{
    command_ok([ 'pg_checksums', $action, '--no-sync', '-D', $primary->data_dir ],
        "pg_checksums $action");
}
$primary->recover;
ledger_ok($primary, $expected, 'with checksums enabled again');

done_testing();
