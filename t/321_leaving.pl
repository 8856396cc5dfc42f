# Leaving, as docs/operations.md gives it, makes a plain cluster that upgrades without walrec.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use File::Path qw(remove_tree);
use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn open_transaction digest ledger_ok walrec_only);
use Walrec::Upgrade qw(upgrade);

my $node =
  Walrec::Cluster->create('old', replication => 1, settings => { wal_keep_size => '128MB' });
create_ledger($node);
churn($node, 100);
$node->session->run('CREATE DATABASE second');
$node->session(dbname => 'second')->run(<<'SQL');
CREATE TABLE "Odd name" (id int PRIMARY KEY) PARTITION BY RANGE (id);
CREATE TABLE part PARTITION OF "Odd name" DEFAULT;
INSERT INTO "Odd name" SELECT generate_series(1, 100);
CREATE MATERIALIZED VIEW "Odd total" AS SELECT sum(id) FROM "Odd name";
SQL
my $expected = digest($node);

walrec_only(
    sub {
        is($node->session->sqlstate('DROP EXTENSION walrec'),
            '2BP01', 'the extension cannot be dropped from under its tables');
    });

my $standby = $node->create_standby('standby');

# The undo of this may still be pending when the table is converted.
open_transaction($node, 1)->run('ROLLBACK');

$node->configure(default_table_access_method => 'heap');
$node->reload;
for my $database (qw(postgres second template1))
{
    $node->safe_psql($database, <<'SQL');
SELECT format('ALTER %s %s SET ACCESS METHOD heap',
              CASE relkind WHEN 'm' THEN 'MATERIALIZED VIEW' ELSE 'TABLE' END, c.oid::regclass)
FROM pg_class c JOIN pg_am a ON a.oid = c.relam
WHERE a.amname = 'walrec' AND c.relkind IN ('r', 'm', 'p') AND c.relpersistence <> 't' \gexec
DROP EXTENSION IF EXISTS walrec;
SQL
}
my $before_stop = $node->session->value('SELECT pg_current_wal_insert_lsn()');
$node->stop;
$standby->session->poll_until(
    "SELECT pg_last_wal_replay_lsn() > '$before_stop'"
      . " AND pg_last_wal_replay_lsn() = pg_last_wal_receive_lsn()"
);
$standby->session->run('CHECKPOINT');
$standby->stop;
for my $server ($node, $standby)
{
    $server->configure(shared_preload_libraries => '', default_table_access_method => 'heap');
    remove_tree($server->data_dir . '/base/9');
    $server->start;
}
ledger_ok($node, $expected, 'after leaving');
churn($node, 50);
$expected = digest($node);
$node->wait_for_standby($standby);
ledger_ok($standby, $expected, 'on the standby after leaving');
$standby->stop;
$node->crash;
$node->start;
ledger_ok($node, $expected, 'after a crash without the library');
ok(!-e $node->data_dir . '/base/9', 'the log does not come back');
$node->stop;

my ($succeeded, $new, $output) = upgrade($node, 'upgraded');
ok($succeeded, 'pg_upgrade then succeeds') or diag $output;
$new->start;
ledger_ok($new, $expected, 'after the upgrade');
is(
    $new->session(dbname => 'second')
      ->value('SELECT count(*), (TABLE "Odd total") FROM "Odd name"'),
    '100|5050',
    'the other database came along');

done_testing();
