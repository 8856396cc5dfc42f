# CREATE DATABASE and ALTER DATABASE SET TABLESPACE copy files behind the access method, so pending
# undo must be done first, and replay must not put old pages over newer changes.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;

my $node = Walrec::Cluster->create(
    'primary',
    replication => 1,
    checksums => 1,
    settings => { allow_in_place_tablespaces => 'on', wal_keep_size => '512MB' });
my $standby = $node->create_standby('standby');
my $admin = $node->session;
$admin->run($_) for q{CREATE TABLESPACE other LOCATION ''}, 'CREATE DATABASE origin';

sub in_database
{
    my ($database, $sql) = @_;
    my $session = $node->session(dbname => $database);
    $session->run($sql);
    $session->disconnect;
    return;
}

# The backend exits in mid-transaction, which leaves the undo to the worker.
sub abandon_changes
{
    my ($database) = @_;
    return in_database($database, 'BEGIN; UPDATE t SET v = -1; DELETE FROM t WHERE id < 99');
}

in_database('origin', <<'SQL');
CREATE TABLE t (id int PRIMARY KEY, v int);
INSERT INTO t SELECT i, 1 FROM generate_series(1, 20000) i;
SQL

# A copy is changed after it is made, and so is its template.
my $add = 'UPDATE t SET v = v + 1 WHERE id <= 1000';
my %expected = (origin => 20_000);
for my $strategy (qw(file_copy wal_log))
{
    abandon_changes('origin');
    $admin->run("CREATE DATABASE by_$strategy TEMPLATE origin STRATEGY $strategy");
    in_database("by_$strategy", "$add; $add");
    in_database('origin', $add);
    $expected{"by_$strategy"} = $expected{origin} + 2000;
    $expected{origin} += 1000;
}

sub sums_ok
{
    my ($server, $label) = @_;
    my %sums =
      map { $_ => $server->session(dbname => $_)->value('SELECT sum(v) FROM t') } keys %expected;
    is_deeply(\%sums, \%expected, "every database has its own rows $label");
    $server->verify_ok($label, sort keys %expected);
    return;
}

sums_ok($node, 'after the copies');
$node->crash_and_restart;
sums_ok($node, 'after a crash');

$admin = $node->session;
abandon_changes('by_wal_log');
$admin->run('ALTER DATABASE by_wal_log SET TABLESPACE other');
in_database('by_wal_log', $add);
$expected{by_wal_log} += 1000;

# Undo and redo then meet a database that is gone.
abandon_changes('by_file_copy');
$admin->run('DROP DATABASE by_file_copy');
delete $expected{by_file_copy};
$node->crash_and_restart;
sums_ok($node, 'after a move, a drop and a crash');
$node->wait_for_standby($standby);
sums_ok($standby, 'on the standby');

done_testing();
