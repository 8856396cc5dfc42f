# A subscriber can apply a revert, although it checks unique keys row by row.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Past qw(history_cluster rows_of commit);

my $publisher = history_cluster('publisher', replication => 'logical');
my $subscriber = Walrec::Cluster->create('subscriber');
my ($from, $to) = map { $_->session } $publisher, $subscriber;

$_->run('CREATE TABLE t (id int PRIMARY KEY, code int UNIQUE, v int, big text)') for $from, $to;
$from->run('CREATE PUBLICATION everything FOR TABLE t');
$to->run(
    sprintf 'CREATE SUBSCRIPTION s CONNECTION %s PUBLICATION everything WITH (copy_data = off)',
    Walrec::Cluster::quote($publisher->connstr('postgres')));
$from->run(<<'SQL');
INSERT INTO t
SELECT i, i, 0, (SELECT string_agg(md5(i || '.' || j), '') FROM generate_series(1, 300) j)
FROM generate_series(1, 10) i
SQL
my $before = rows_of($from, 't');
my $xid = commit($from, <<'SQL');
UPDATE t SET id = 0, code = 0 WHERE id = 1; UPDATE t SET id = 1, code = 1 WHERE id = 2;
UPDATE t SET id = 2, code = 2 WHERE id = 0;
DELETE FROM t WHERE id = 3; INSERT INTO t VALUES (3, 30); UPDATE t SET v = 1, big = 'x' WHERE id > 7
SQL
is($from->value("SELECT * FROM walrec_revert('$xid')"), 't|7', 'a swap of keys is reverted');
$publisher->wait_for_catchup('s');
is_deeply([ map { rows_of($_, 't') } $from, $to ], [ $before, $before ], 'on both sides');
$publisher->verify_ok(undef, 'postgres');

done_testing();
