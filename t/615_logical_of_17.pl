# What PostgreSQL 16 and 17 added to logical replication: pg_createsubscriber, parallel apply,
# apply through other indexes than a key, and a slot that is decoded on a standby.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use PostgreSQL::Test::Utils qw(command_ok);
use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn open_transaction digest ledger_ok settled_ok);

plan skip_all => 'needs PostgreSQL 17' if Walrec::Cluster::server_version() < 17;

my $primary = Walrec::Cluster->create(
    'primary',
    replication => 'logical',
    settings => { logical_decoding_work_mem => '64kB', autovacuum => 'off' });
my $source = $primary->session;
create_ledger($primary);
$source->run(<<'SQL');
CREATE TABLE by_hash AS SELECT i AS a, 0 AS b FROM generate_series(1, 500) i;
CREATE TABLE by_btree AS TABLE by_hash;
CREATE INDEX ON by_hash USING hash (a); ALTER TABLE by_hash REPLICA IDENTITY FULL;
CREATE INDEX ON by_btree (a); ALTER TABLE by_btree REPLICA IDENTITY FULL
SQL
my $standby = $primary->create_standby('standby', settings => { hot_standby_feedback => 'on' });

subtest 'decoding on a standby' => sub {
    my $reader = $standby->session;
    $reader->submit(q{SELECT pg_create_logical_replication_slot('there', 'test_decoding')});
    $source->run('SELECT pg_log_standby_snapshot()') until $reader->is_done(0.05);
    $reader->result;
    $source->run(q{SELECT pg_create_logical_replication_slot('here', 'test_decoding')});
    churn($primary, 30);
    $primary->wait_for_standby($standby);
    my $changes =
      q{SELECT data FROM pg_logical_slot_get_changes('%s', NULL, NULL) WHERE data ~ '^table'};
    my $expected = $source->value(sprintf $changes, 'here');
    like($expected, qr/accounts: UPDATE/, 'the primary has changes');
    is($reader->value(sprintf $changes, 'there'), $expected, 'the standby gives the same');
    $source->run(q{SELECT pg_drop_replication_slot('here')});
    $reader->run(q{SELECT pg_drop_replication_slot('there')});
};

# The tool promotes the standby and runs pg_resetwal on it.
open_transaction($primary, 1)->run('ROLLBACK');
$primary->wait_for_standby($standby);
$standby->stop;
command_ok(
    [
        'pg_createsubscriber', '--pgdata', $standby->data_dir,
        '--publisher-server', $primary->connstr('postgres'),
        '--socketdir', $standby->host,
        '--subscriber-port', $standby->port,
        '--database', 'postgres', '--subscription', 'made' ],
    'pg_createsubscriber succeeds');
$standby->recover;
my $target = $standby->session;
$target->run('ALTER SUBSCRIPTION made SET (streaming = parallel)');
ledger_ok($standby, digest($primary), 'on the new subscriber');

churn($primary, 30);
open_transaction($primary, 1)->run('ROLLBACK TO s; COMMIT');
open_transaction($primary, 2)->run('ROLLBACK');
for my $table (qw(by_hash by_btree))
{
    $source->run("UPDATE $table SET $_ WHERE a % 2 = 0") for 'a = a + 2', 'b = b + 1', 'a = a - 2';
    $source->run("DELETE FROM $table WHERE a % 3 = 0");
}
$primary->wait_for_catchup('made');
ledger_ok($standby, digest($primary), 'after parallel apply');
ok($target->value(q{SELECT count(*) FROM pg_stat_subscription WHERE worker_type ~ 'parallel'}),
    'which had a worker of its own');
for my $table (qw(by_hash by_btree))
{
    my $rows = "SELECT * FROM $table ORDER BY a";
    is($target->value($rows), $source->value($rows), "apply finds its rows $table");
    ok($target->poll_until("SELECT pg_stat_get_numscans('${table}_a_idx'::regclass) > 0"),
        'through the index');
}
settled_ok($standby, 'on the subscriber');

done_testing();
