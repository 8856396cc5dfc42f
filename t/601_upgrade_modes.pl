# Each transfer mode of pg_upgrade, on a cluster that it has to recover from a crash first.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use File::Copy qw(copy);
use PostgreSQL::Test::Utils qw(run_command);
use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn open_transaction digest ledger_ok settled_ok);
use Walrec::Upgrade qw(old_servers create_old create_new run_upgrade upgrade_from);

Walrec::Cluster::require_walrec();

my $server = (old_servers())[-1];
my $old = create_old('old', $server, checksums => 1);
create_ledger($old);
churn($old, 100);

# The new cluster has a log of its own, which must go.
my $used = create_new($old, 'used');
$used->start;
$used->session->run(
    'CREATE EXTENSION walrec; CREATE TABLE t AS SELECT 1; DROP TABLE t; DROP EXTENSION walrec');
$used->stop;

# pg_upgrade refuses tablespaces within one major version.
my $has_tablespace = $old->pg_version->major != $used->pg_version->major;
if ($has_tablespace)
{
    my $location = PostgreSQL::Test::Utils::tempdir_short();
    $old->session->run($_)
      for "CREATE TABLESPACE elsewhere LOCATION '$location'",
      'ALTER TABLE accounts SET TABLESPACE elsewhere';
}

my ($succeeded, $output) = run_upgrade($old, $used, '--check', upgrade_from($old->data_dir));
ok($succeeded, '--check passes while the old server runs') or diag $output;

# As a child of ours, the killed server leaves no zombie to make its pid file look live.
$old->stop;
$old->recover;
my $loser = open_transaction($old, 1);
my $expected = digest($old);
my $pid_file = $old->data_dir . '/postmaster.pid';
copy($pid_file, "$pid_file.kept") or die "could not copy: $!\n";
$old->crash;
rename "$pid_file.kept", $pid_file or die "could not rename: $!\n";

sub check_mode
{
    my ($new, @arguments) = @_;
    my ($worked, $said) = run_upgrade($old, $new, @arguments);
    plan skip_all => 'this pg_upgrade was built without it'
      if $said =~ /not supported on this platform/;
    plan skip_all => 'the file system of TMPDIR cannot do it; XFS and Btrfs can'
      if $said =~ /between old and new data directories/;
    ok($worked, 'pg_upgrade succeeds') or diag $said;
    $new->recover;
    is($new->last_recovery->{losers}, 1, 'the loser was left to the new server');
    ok(!-e $new->data_dir . '/pg_xact/walrec_upgrade', 'the note is gone');
    ledger_ok($new, $expected, 'after the upgrade');
    settled_ok($new, 'after the upgrade');
    if ($has_tablespace)
    {
        my $session = $new->session;
        like($session->value(q{SELECT pg_relation_filepath('accounts')}),
            qr/\Apg_tblspc/, 'the table is in its tablespace');

        # The next new cluster needs the place.
        $session->run($_) for 'DROP TABLE accounts', 'DROP TABLESPACE elsewhere';
    }
    $new->stop;
    return;
}

subtest 'copy' => \&check_mode, $used, upgrade_from($old->data_dir);

# Only the last of these uses up the old cluster.
my ($help) = run_command([qw(pg_upgrade --help)]);
for my $mode (grep { $help =~ /--$_ / } qw(clone copy-file-range swap))
{
    subtest $mode => \&check_mode, create_new($old, $mode), "--$mode",
      $mode eq 'swap' ? upgrade_from($old->data_dir) : ();
}

done_testing();
