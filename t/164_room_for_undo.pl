# A transaction that would fill the log's disk is stopped while it can still be rolled back.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use PostgreSQL::Test::Utils;
use Test::More;
use Walrec::Cluster;
use Walrec::Preload qw(restart_with_library);

Walrec::Cluster::require_walrec();
my $node = Walrec::Cluster->create('main', settings => { autovacuum => 'off' });
restart_with_library($node, 'small_log_disk', WALREC_LOG_DISK_MB => 36);
my $session = $node->session;
$session->run(<<'SQL');
CREATE TABLE t AS SELECT i AS id, 0 AS v, repeat('a', 500) AS pad FROM generate_series(1, 2000) i;
ALTER TABLE t ALTER pad SET STORAGE plain;
SQL
my $DIGEST = q{SELECT count(*), md5(string_agg(t::text, ',' ORDER BY id)) FROM t};

# Each is repeated until it fails. Their undo needs about as much log, far less, and next to none.
my @FILLERS = (
    [ 'updates' => 'UPDATE t SET pad = repeat(chr(98 + i % 20), 500)' ],
    [ 'wide inserts' => q{INSERT INTO t SELECT 0, 0, repeat('w', 7000) FROM t LIMIT 20} ],
    [
        'row locks' =>
          'BEGIN PERFORM FROM t FOR UPDATE; ASSERT false; EXCEPTION WHEN assert_failure THEN END'
    ],
);

for (@FILLERS)
{
    my ($name, $statement) = @$_;
    my $before = $session->value($DIGEST);
    my $result =
      $session->query("DO \$\$ BEGIN FOR i IN 1..2000 LOOP $statement; END LOOP; END \$\$");
    is($result->{sqlstate}, '53100', "endless $name fail");
    like($result->{error}, qr/too little disk space is left for the walrec log/,
        'before the disk is full');

    $session->poll_until('SELECT count(*) = 0 FROM walrec_transactions');
    is($session->value($DIGEST), $before, 'the rollback completes');
    $session->run(q{SELECT walrec_checkpoint('cache_consistent')});
    $session->poll_until(q{SELECT log_bytes < pg_size_bytes('5MB') FROM walrec_stats});
    is($session->query(q{UPDATE t SET v = v + 1, pad = repeat(chr(65 + v), 500)})->{tag},
        'UPDATE 2000', 'and its log makes way for the next writer');
}
unlike(slurp_file($node->logfile), qr/could not allocate/, 'no segment was ever refused');
$node->verify_ok('at the end', 'postgres');

done_testing();
