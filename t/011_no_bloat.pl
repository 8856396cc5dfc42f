# Ten updates of every row leave a table and its index at their first size, without VACUUM, and the
# log that they wrote goes again.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";
use Test::More;
use Walrec::Cluster;

Walrec::Cluster::require_walrec();
my $ROWS = 30_000;
my $SEGMENT_BYTES = 4 * 2**20;

my $node = Walrec::Cluster->create('main', settings => { autovacuum => 'off' });
my ($session, $reader) = map { $node->session } 1 .. 2;
$session->run('CREATE TABLE t (id int PRIMARY KEY, v int, note text)');
$session->run("INSERT INTO t SELECT n, 0, md5(n::text) FROM generate_series(1, $ROWS) n");

sub log_file_bytes
{
    my $bytes = 0;
    $bytes += -s $_ // 0 for glob $node->data_dir . '/base/9/*';
    return $bytes;
}

my $sizes = q{SELECT pg_relation_size('t'), pg_relation_size('t_pkey')};
my $first_sizes = $session->value($sizes);

# An old snapshot makes heap keep every version. Here it only holds the log.
$reader->run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
$session->run('UPDATE t SET v = v + 1, note = md5(note)') for 1 .. 10;
is($session->value($sizes), $first_sizes, 'the table and its index keep their size');
is($session->value('SELECT sum(v) FROM t'), 10 * $ROWS, 'every row was updated ten times');
is($session->value('SELECT updates_in_place, updates_moved FROM walrec_stats'),
    10 * $ROWS . '|0', 'in place');

$session->run(q{SELECT walrec_checkpoint('cache_consistent')});
my $stats = $node->stats;
cmp_ok($stats->{log_bytes}, '>', 5 * $SEGMENT_BYTES, 'the log is retained');
is($stats->{held_by}, 'a snapshot of process ' . $reader->pid, 'for the old snapshot');
is($reader->value('SELECT sum(v), bool_and(note = md5(id::text)) FROM t'),
    '0|t', 'which reads the first version of every row');

# This time no checkpoint is asked for: the worker must see to it.
$reader->run('COMMIT');
$session->run('UPDATE t SET v = v + 1, note = md5(note)') for 1 .. 5;
is($session->value($sizes), $first_sizes, 'the sizes hold without a snapshot too');
ok($session->poll_until("SELECT log_bytes <= 2 * $SEGMENT_BYTES FROM walrec_stats"),
    'the retained log shrinks back');
$node->wait_until('to remove log segments', sub { log_file_bytes() < 4 * $SEGMENT_BYTES });
pass('and so do its files');
$node->verify_ok;

done_testing();
