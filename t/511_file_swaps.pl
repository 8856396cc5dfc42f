# A transaction cannot leave a table with a file of the other format, and the tables that tools
# create for themselves get the format that they expect.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;

Walrec::Cluster::require_walrec();

# At wal_level minimal, the server asserts that nobody exchanges a new file behind its back.
my $node = Walrec::Cluster->create('main', replication => 1, settings => { autovacuum => 'off' });
my $session = $node->session;

sub swap
{
    my (@tables) = @_;
    my ($one, $other) = map { "'$_'::regclass" } @tables;
    return "UPDATE pg_class a SET relfilenode = b.relfilenode FROM pg_class b
            WHERE (a.oid, b.oid) IN (($one, $other), ($other, $one))";
}

sub create
{
    my ($name, $method, $rows) = @_;
    return "CREATE TABLE $name USING $method AS SELECT generate_series(1, $rows) AS id";
}

sub method_of
{
    my ($table) = @_;
    return $session->value(
        "SELECT amname FROM pg_class c JOIN pg_am a ON a.oid = relam
         WHERE c.oid = '$table'::regclass");
}

for my $methods ([qw(walrec heap)], [qw(heap walrec)])
{
    my ($own, $foreign) = @$methods;
    my $copy = create('copy', $foreign, 500);
    $session->run(join ';', create('t', $own, 1000), create('other', $foreign, 500));
    my %attempts = (
        'a swap' => swap(qw(t other)),
        'a swap and a drop' => swap(qw(t other)) . '; DROP TABLE other',
        'a swap with a new table' => "$copy;" . swap(qw(t copy)) . '; DROP TABLE copy',
        'a swap in a subtransaction' => 'SAVEPOINT s;' . swap(qw(t other)) . '; RELEASE s',
        'a change of method' => "UPDATE pg_class SET relam = (SELECT oid FROM pg_am
                                 WHERE amname = '$foreign') WHERE relname = 't'");
    for my $attempt (sort keys %attempts)
    {
        for my $end ('COMMIT', q{PREPARE TRANSACTION 'swap'})
        {
            $session->run("BEGIN; $attempts{$attempt}");
            like(
                $session->query($end)->{error},
                qr/cannot take a file of another access method/,
                "$own: $end refuses $attempt");
        }
    }
    is($session->value('SELECT (SELECT count(*) FROM t), count(*) FROM other'),
        '1000|500', "$own: both tables are as they were");

    $session->run('BEGIN; SAVEPOINT s;' . swap(qw(t other)) . '; ROLLBACK TO s; COMMIT');
    $session->run(join ';', create('copy', $own, 7), swap(qw(t copy)), 'DROP TABLE copy');
    is($session->value('SELECT count(*) FROM t'), 7, "$own: a file of the same format is taken");
    $session->run("ALTER TABLE t SET ACCESS METHOD $foreign");
    is($session->value('SELECT count(*) FROM t'), 7, "$own: SET ACCESS METHOD passes");

    my $oid = $session->value(q{SELECT 't'::regclass::oid});
    $session->run("SET default_table_access_method = $own; CREATE SCHEMA repack");
    $session->run("CREATE TABLE repack.table_$oid AS TABLE t WITH NO DATA");
    is(method_of("repack.table_$oid"), $foreign, "pg_repack's copy of a $foreign table is one too");
    is($session->value('SHOW default_table_access_method'), $own, 'and the default is back');
    $session->run('DROP TABLE t, other; DROP SCHEMA repack CASCADE');
}

$session->run('CREATE DATABASE bare TEMPLATE template0');
like(
    $node->session(dbname => 'bare')->query('CREATE TABLE t ()')->{hint},
    qr/CREATE EXTENSION walrec.*template1/,
    'a database without the default method says what to do');

done_testing();
