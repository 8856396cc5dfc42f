# pg_upgrade as Debian's pg_upgradecluster calls it: with directories that hold only configuration,
# and no option for walrec. From PostgreSQL 17, a logical slot comes along.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use PostgreSQL::Test::Utils qw(append_to_file);
use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn open_transaction digest ledger_ok settled_ok);
use Walrec::Trouble qw(hold_undo finish_undo);
use Walrec::Upgrade qw(old_servers create_old create_new run_upgrade);

my $CHANGES = q{SELECT data FROM pg_logical_slot_get_changes('kept', NULL, NULL)};
Walrec::Cluster::require_walrec();

# Moves a stopped cluster's settings out of its data directory. Returns where they are.
sub configure_apart
{
    my ($node) = @_;
    my ($data, $apart) = ($node->data_dir, $node->basedir . '/etc');
    mkdir $apart or die "could not create $apart: $!\n";
    rename "$data/$_", "$apart/$_" or die "could not move $_: $!\n"
      for qw(postgresql.conf pg_hba.conf pg_ident.conf);
    append_to_file("$apart/postgresql.conf", "\ndata_directory = '$data'\n");
    return $apart;
}

my $old = create_old(
    'old', (old_servers())[-1],
    replication => 'logical',
    test_points => 1,
    settings => { autovacuum => 'off' });
my $has_slot = $old->pg_version >= 17;
create_ledger($old);
$old->session->run(q{SELECT pg_create_logical_replication_slot('kept', 'test_decoding')})
  if $has_slot;
churn($old, 50);
my $expected = digest($old);

# The CLRs come after all that the slot has read, and are not changes that it has yet to send.
hold_undo($old);
open_transaction($old, 1)->run('ROLLBACK');
$old->session->run($_) for 'CHECKPOINT', $has_slot ? $CHANGES : ();
finish_undo($old);
$old->stop;

my $new = create_new($old, 'new');
my ($old_settings, $new_settings) = map { configure_apart($_) } $old, $new;
my ($succeeded, $output) =
  run_upgrade($old, $new, '--link', '-d', $old_settings, '-D', $new_settings);
ok($succeeded, 'pg_upgrade succeeds') or diag $output;

rename "$new_settings/$_", $new->data_dir . "/$_" or die "could not move $_: $!\n"
  for qw(postgresql.conf pg_hba.conf pg_ident.conf);
$new->recover;
ledger_ok($new, $expected, 'after the upgrade');
SKIP:
{
    skip 'pg_upgrade keeps slots from PostgreSQL 17 on', 1 if !$has_slot;
    my $session = $new->session;
    $session->run(q{CALL on_both('UPDATE @ SET balance = -7 WHERE id = 1999')});
    like(
        $session->value("$CHANGES WHERE data ~ 'accounts'"),
        qr/\Atable public.accounts: UPDATE: id\[integer\]:1999 [^\n]*:-7 [^\n]*\z/,
        'the slot goes on with the first change in the new cluster');
}
settled_ok($new, 'after the upgrade');

done_testing();
