# pg_upgrade takes the log of the right cluster, whole and synced, or fails before it links a file.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use File::Basename qw(basename);
use PostgreSQL::Test::Utils qw(slurp_file system_or_bail);
use Test::More;
use Walrec::Cluster;
use Walrec::Files qw(log_segments);
use Walrec::Ledger qw(create_ledger churn digest ledger_ok);
use Walrec::Preload qw(build_library);
use Walrec::Trouble qw(fails_with);
use Walrec::Upgrade qw(old_servers create_old create_new upgrade run_upgrade upgrade_from);

Walrec::Cluster::require_walrec();

my $server = (old_servers())[0];
my $old = create_old('old', $server, settings => { autovacuum => 'off' });
create_ledger($old);
churn($old, 50);
my $expected = digest($old);
$old->stop;

sub refused_ok
{
    my ($new, $arguments, $pattern, $label) = @_;
    my ($succeeded, $output) = run_upgrade($old, $new, '--link', @$arguments);
    ok(!$succeeded, "pg_upgrade refuses $label");
    like($output, $pattern, 'and says why');
    ok(-e $old->data_dir . '/global/pg_control', 'before it disables the old cluster');
    ok(!-e $new->data_dir . '/base/9', 'and leaves no log in the new one');
    return;
}

my $new = create_new($old, 'checked');
my ($succeeded, $output) = run_upgrade($old, $new, '--check', upgrade_from($old->data_dir));
ok($succeeded, '--check passes') or diag $output;
ok(!-e $new->data_dir . '/base/9', 'and copies nothing');
refused_ok($new, [ '--check', upgrade_from($_) ], qr/not the absolute path of a data directory/,
    "the path '$_'")
  for 'pgdata', $old->basedir;
refused_ok($new, [ '--check', upgrade_from($new->data_dir) ],
    qr/not the one being upgraded/, 'the new cluster as the old');

# The clone has the note of the last --check, and no xid is used after it. Only the log moves on.
my $clone = $old->basedir . '/clone';
system_or_bail('cp', '-a', $old->data_dir, $clone);
$old->start;
my $NEXT_XID = 'SELECT pg_snapshot_xmax(pg_current_snapshot())';
my $next_xid = $old->session->value($NEXT_XID);
$old->session->run('VACUUM accounts');
is($old->session->value($NEXT_XID), $next_xid, 'the clone is stale though its next xid is right');
$old->stop;
refused_ok($new, [ upgrade_from($clone) ], qr/It is a copy of that cluster/, 'a stale clone');

# That cluster has been through pg_upgrade's hands too, and so has a note.
refused_ok(create_new($old, 'other'),
    [ upgrade_from($new->basedir . '/pgdata') ],
    qr/does not hold the walrec log/, 'another cluster');

my $segment = $old->data_dir . '/' . (log_segments($old))[-1];
chmod 0, $segment;
refused_ok(create_new($old, 'unreadable'), [], qr/could not open file "\Q$segment\E"/,
    'a log that it cannot copy');
chmod oct 600, $segment;

# What pg_upgrade does to a server, by hand.
$old->command_ok([ 'pg_ctl', 'start', '-D', $old->data_dir, '-l', $old->logfile, '-o', '-b' ],
    'the old server starts in binary upgrade mode');
fails_with($old->session, $_, '55000', [qr/closed during pg_upgrade/], "there, this fails: $_")
  for 'TABLE accounts', 'INSERT INTO accounts VALUES (-1)', 'VACUUM accounts';
$old->command_ok([ 'pg_ctl', 'stop', '-D', $old->data_dir ], 'and stops');

my $trace = $old->basedir . '/trace';
{
    local @ENV{qw(LD_PRELOAD WALREC_TRACE)} = (build_library('traced_syncs'), $trace);
    ($succeeded, $new, $output) = upgrade($old, 'new');
}
ok($succeeded, 'pg_upgrade succeeds after all that') or diag $output;
my $base = $new->data_dir . '/base';
my ($before, $after) = split m{^rename base/9\n}m, slurp_file($trace);
my @names = map { basename($_) } glob $old->data_dir . '/base/9/*';
cmp_ok(scalar @names, '>=', 2, 'the log has a master record and a segment');
like($before, qr{^fsync \Q$base/9.partial$_\E$}m, "9$_ is synced before it has its name")
  for '', map { "/$_" } @names;
like($after, qr{\Afsync \Q$base\E$}m, 'and the name is synced next');

for my $node ($old, $new)
{
    $node->recover;
    ledger_ok($node, $expected, 'in the ' . $node->name . ' cluster');
    $node->stop;
}

# This cluster's tables have never needed a log.
my $unused = create_old('unused', $server);
$unused->session->run('CREATE TABLE t (n int)');
$unused->stop;
($succeeded, $new, $output) = upgrade($unused, 'still_unused');
ok($succeeded, 'a cluster without a log upgrades') or diag $output;
$new->start;
is($new->session->value('INSERT INTO t VALUES (1) RETURNING n'), 1, 'and gets one later');

done_testing();
