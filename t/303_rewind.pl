# pg_rewind turns a crashed old primary, which has diverged, into a standby of the new one.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use File::Copy qw(copy);
use PostgreSQL::Test::Utils;
use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn open_transaction digest ledger_ok settled_ok);

my $old = Walrec::Cluster->create(
    'old',
    replication => 1,
    checksums => 1,
    settings => { wal_keep_size => '256MB' });
create_ledger($old);
my $new = $old->create_standby('new');

# This transaction commits on the old timeline only, so the new one undoes it.
my $straddler = open_transaction($old, 1);
churn($old, 50);
$old->session->run('CHECKPOINT');
$old->wait_for_standby($new);
$new->promote;

$straddler->run('COMMIT');
churn($old, 150);
$old->session->run(<<'SQL');
CREATE TABLE old_only AS SELECT i, repeat('a', 1000) AS pad FROM generate_series(1, 6000) i;
COMMIT;
UPDATE old_only SET pad = repeat('b', 1000);
UPDATE old_only SET pad = repeat('c', 1000);
SQL
my $loser = open_transaction($old, 2);
$old->crash;

churn($new, 30);
$new->session->run('CREATE TABLE new_only AS SELECT generate_series(1, 100) AS i');
$new->session->run('CHECKPOINT');
my $open = open_transaction($new, 2);

# pg_rewind first recovers the crashed cluster in single-user mode, where there is no worker.
my $conf = $old->data_dir . '/postgresql.conf';
my $saved = $old->basedir . '/postgresql.conf';
copy($conf, $saved) or die "could not copy $conf: $!";
command_ok(
    [
        'pg_rewind', '--no-sync', '-D', $old->data_dir, '--source-server', $new->connstr('postgres')
    ],
    'pg_rewind succeeds');
copy($saved, $conf) or die "could not copy $saved: $!";
$old->enable_streaming($new);
$old->start;

churn($new, 30);
$new->wait_for_standby($old);
my $expected = digest($new);
ledger_ok($old, $expected, 'on the rewound server');
is($old->session->value(q{SELECT to_regclass('old_only'), sum(i) FROM new_only}),
    '|5050', 'it has the tables of the new timeline only');

$new->crash;
$old->promote;
ledger_ok($old, $expected, 'when it is promoted again');
settled_ok($old, 'when it is promoted again');

done_testing();
