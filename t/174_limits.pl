# Each limit of docs/operations.md that SQL can reach: up to it all works, and past it a clear
# error loses nothing.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Trouble qw(fails_with);

my $LOCKS = 2800;
Walrec::Cluster::require_walrec();
my $node = Walrec::Cluster->create('main', settings => { max_prepared_transactions => $LOCKS });
my $s = $node->session;

subtest 'the size of a row' => sub {
    $s->run(<<'SQL');
CREATE TABLE wide (v text); ALTER TABLE wide ALTER v SET STORAGE plain;
INSERT INTO wide VALUES ('narrow'), (repeat('x', 8132))
SQL
    fails_with($s, $_, '54000', [qr/row is too big: size 8153, maximum size 8152/], $_)
      for q{INSERT INTO wide VALUES (repeat('x', 8133))},
      q{UPDATE wide SET v = repeat('x', 8133)},
      q{COPY wide FROM PROGRAM 'printf "%8133d\n" 1'};
    $s->run(q{UPDATE wide SET v = repeat('y', 8132)});
    is($s->value('SELECT count(*), min(length(v)) FROM wide'), '2|8132', 'the largest rows fit');
};

subtest 'user_catalog_table' => sub {
    $s->run('CREATE TABLE listed AS SELECT 1 AS n; ALTER TABLE listed SET (user_catalog_table)');
    fails_with($s, $_, '0A000', [qr/user_catalog_table is not supported .* "listed"/], $_)
      for 'INSERT INTO listed VALUES (2)', 'UPDATE listed SET n = 2', 'DELETE FROM listed',
      q{COPY listed FROM PROGRAM 'echo 2'};
    $s->run('ALTER TABLE listed RESET (user_catalog_table); UPDATE listed SET n = n + 10');
    is($s->value('TABLE listed'), 11, 'without the option the table works again');
};

subtest 'locks on one row' => sub {
    $s->run('CREATE TABLE shared AS SELECT 1 AS n');
    $s->run("BEGIN; TABLE shared FOR KEY SHARE; PREPARE TRANSACTION '$_'") for 1 .. $LOCKS;
    fails_with($s, 'TABLE shared FOR SHARE', '54000', [qr/more than $LOCKS locks/], 'one more');
    $s->run(q{COMMIT PREPARED '1'});
    is($s->value('TABLE shared FOR SHARE'), 1, 'a holder that ends makes room');
    $node->crash_and_restart;
    $s = $node->session;
    is($s->sqlstate('TABLE shared FOR UPDATE NOWAIT'), '55P03', 'the others outlast a crash');
    $s->run("ROLLBACK PREPARED '$_'") for 2 .. $LOCKS;
    is($s->value('DELETE FROM shared RETURNING n'), 1, 'and then let the row go');
};
$node->verify_ok;

done_testing();
