# The log pages of a bulk load take their buffers from a ring, so that a load whose log is larger
# than the cache evicts nothing.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Trouble qw(trim_log);

Walrec::Cluster::require_walrec();

# The log has two rings at most, the writer's and the worker's, and each is an eighth of the cache.
# Two segments' pages at most come before them. With the tables' rings, a quarter stays free.
my $BUFFERS = 6144;
my $SOURCE = q{SELECT repeat('r', 1000) AS body FROM generate_series(1, 56000)};

my $node = Walrec::Cluster->create('main',
    settings => { shared_buffers => $BUFFERS, autovacuum => 'off' });
my $file = $node->basedir . '/rows';
$node->session->run($_)
  for 'CREATE EXTENSION pg_buffercache', 'CREATE TABLE t (body text)', "COPY ($SOURCE) TO '$file'",
  'CREATE TABLE cached USING heap AS SELECT generate_series(1, 20000)';

my $CACHED_PAGES = <<'SQL';
SELECT count(*) FROM pg_buffercache
WHERE relfilenode = pg_relation_filenode('cached') AND relforknumber = 0
SQL

# How many pages of a table that was read just before it the statement evicts from a fresh cache.
sub pages_evicted_by
{
    my ($sql) = @_;

    # The worker's analysis would otherwise read the last load's log through the cache.
    trim_log($node->session);
    $node->restart;
    my $session = $node->session;
    $session->run('SELECT count(*) FROM cached');
    my $before = $session->value($CACHED_PAGES);
    my $start = $session->value('SELECT insert_lsn FROM walrec_stats');
    $session->run($sql);
    cmp_ok($session->value("SELECT div(insert_lsn - '$start', 8192) FROM walrec_stats"),
        '>', $BUFFERS, 'the log of the next statement is larger than the cache');
    return $before - $session->value($CACHED_PAGES);
}

is(pages_evicted_by("COPY t FROM '$file'"), 0, 'COPY evicts nothing');
is(pages_evicted_by("CREATE TABLE made AS $SOURCE"), 0, 'nor does CREATE TABLE AS');
is(pages_evicted_by('ALTER TABLE t ALTER body TYPE text USING body || 1'), 0, 'nor a rewrite');
cmp_ok(pages_evicted_by("INSERT INTO t $SOURCE"), '>', 0, 'INSERT, which has no ring, does');

done_testing();
