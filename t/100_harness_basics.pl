# The cluster and session modules that every other test relies on.
use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;

my $node = Walrec::Cluster->create('main', checksums => 1, replication => 1);
my ($holder, $waiter) = ($node->session, $node->session);

$holder->run('CREATE TABLE t (k int PRIMARY KEY, v text)');
is(
    $holder->value(
        q{SELECT amname FROM pg_class JOIN pg_am a ON a.oid = relam WHERE relname = 't'}),
    Walrec::Cluster::access_method(),
    'tables use the access method under test');
$holder->run('COPY t FROM STDIN', copy => "1\tone\n2\t\\N\n");
is_deeply($holder->rows('TABLE t ORDER BY k'), [ [ 1, 'one' ], [ 2, undef ] ], 'rows and NULLs');
is($holder->sqlstate('INSERT INTO t VALUES (1)'), '23505', 'an error gives its SQLSTATE');
is(length $holder->value(q{SELECT repeat('x', 300000)}), 300_000, 'a row longer than one read');

$holder->run(q{BEGIN; UPDATE t SET v = 'held' WHERE k = 1});
$waiter->submit(q{UPDATE t SET v = 'free' WHERE k = 2});
ok(!$waiter->blocks, 'a writer of another row is not blocked');
is($waiter->result->{tag}, 'UPDATE 1', 'and finishes');
$waiter->submit(q{UPDATE t SET v = 'late' WHERE k = 1});
ok($waiter->blocks, 'a writer of the same row is blocked');
$waiter->cancel;
is($waiter->result->{sqlstate}, '57014', 'and can be cancelled');

for my $started_by (qw(pg_ctl launch))
{
    $node->crash_and_restart;
    ok($holder->query('SELECT 1')->{lost}, "kill -9 ends a server started by $started_by");
    $holder = $node->session;
    is($holder->value('TABLE t ORDER BY k'), "1|one\n2|free", 'only committed work is left');
}
$node->verify_ok('after kill -9');

my $standby = $node->create_standby('standby');
$holder->run(q{INSERT INTO t VALUES (3, 'three')});
$node->wait_for_standby($standby);
is($standby->session->value('SELECT count(*) FROM t'), 3, 'the standby follows');
$standby->stop;

# An index whose definition no longer matches its entries stands in for a damaged one.
$holder->run(<<'SQL');
CREATE FUNCTION f(k int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN k; END';
CREATE INDEX wrong ON t (f(k));
CREATE OR REPLACE FUNCTION f(k int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN -k; END'
SQL
like(
    join("\n", $node->faults),
    qr/^postgres: wrong: .*lacks matching index tuple/m,
    'verification finds an index that disagrees with its table');

$node->restart;
$node->stop;
done_testing();
