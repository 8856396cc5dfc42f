# pg_dump and pg_restore keep the rows and the access method, or drop the method on request.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use PostgreSQL::Test::Utils;
use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn start_load stop_load open_transaction digest
  differences);

my $node = Walrec::Cluster->create('main');
create_ledger($node);
churn($node, 100);
my $admin = $node->session;
$admin->run('CREATE MATERIALIZED VIEW branches AS SELECT DISTINCT branch FROM accounts');

# The dump's workers share an exported snapshot that the load leaves behind.
my $loser = open_transaction($node, 1);
my $exporter = $node->session;
my $snapshot =
  $exporter->value('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_export_snapshot()');
my $expected = digest($exporter);
churn($node, 100);
my $load = start_load($node);
my $dump = $node->basedir . '/dump';
$node->command_ok([ qw(pg_dump --no-sync -Fd -j2 -f), $dump, "--snapshot=$snapshot", 'postgres' ],
    'a parallel dump under load');
stop_load($load);

my $method = Walrec::Cluster::access_method();
my %restores = (
    kept => [ ['-j2'], $method ],
    in_one_transaction => [ ['--single-transaction'], $method ],
    plain => [ ['--no-table-access-method'], 'heap' ]);
for my $database (sort keys %restores)
{
    $admin->run("CREATE DATABASE $database TEMPLATE template0");
    $admin->run("ALTER DATABASE $database SET default_table_access_method = heap");
    $node->command_ok([ 'pg_restore', @{ $restores{$database}[0] }, '-d', $database, $dump ],
        "$database: pg_restore succeeds");
}

$node->crash_and_restart;
for my $database (sort keys %restores)
{
    my $session = $node->session(dbname => $database);
    my $restored_as = $restores{$database}[1];
    is(digest($session), $expected, "$database: the rows of the snapshot, after a crash");
    is(differences($session), 0, "$database: the table agrees with its heap twin");
    is($session->value(<<'SQL'), "$restored_as\n$restored_as\nheap", "$database: access methods");
SELECT amname FROM pg_class c JOIN pg_am a ON a.oid = relam
WHERE relname IN ('accounts', 'branches', 'twin') ORDER BY relname
SQL
}
$node->verify_ok('after the restores');

done_testing();
