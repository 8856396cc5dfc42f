# Tools that look into heap's pages refuse a walrec table, those that look at files or indexes
# work, and none of them changes a byte.
# Debian modules: dirtyread

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;

Walrec::Cluster::require_walrec();

my $node = Walrec::Cluster->create('main', settings => { autovacuum => 'off' });
my $session = $node->session;
$session->run($_) for split /\n/, <<'SQL';
CREATE EXTENSION pageinspect
CREATE TABLE t (id int PRIMARY KEY, note text)
INSERT INTO t SELECT i, md5(i::text) FROM generate_series(1, 2000) i
DELETE FROM t WHERE id % 3 = 0
VACUUM t
UPDATE t SET note = 'changed' WHERE id % 500 = 0
CREATE TABLE plain USING heap AS TABLE t
SQL
my $locker = $node->session;
$locker->run('BEGIN; SELECT FROM t WHERE id < 10 FOR SHARE');

my $PAGES = q{SELECT md5(string_agg(get_raw_page('t', b), '' ORDER BY b))
              FROM generate_series(0, pg_relation_size('t') / 8192 - 1) b};
my $before = $session->value($PAGES);

# The extension, a query on the table @, and its result unless it is refused.
my @USES = (
    [ amcheck => q{SELECT verify_heapam('@')} ],
    [ amcheck => q{SELECT bt_index_check('t_pkey', heapallindexed => true)}, '' ],
    [ pageinspect => q{SELECT heap_page_item_attrs(get_raw_page('plain', 0), '@')} ],
    [ pageinspect => q{SELECT pagesize FROM page_header(get_raw_page('@', 0))}, 8192 ],
    [ pg_buffercache => q{SELECT bool_or(relfilenode = pg_relation_filenode('@'))
                          FROM pg_buffercache}, 't' ],
    [ pg_dirtyread => q{SELECT count(*) FROM pg_dirtyread('@') d (id int, note text)} ],
    [ pg_freespacemap => q{SELECT sum(avail) > 0 FROM pg_freespace('@')}, 't' ],
    [ pg_prewarm => q{SELECT pg_prewarm('@') * 8192 = pg_relation_size('@')}, 't' ],
    [ pg_surgery => q{SELECT heap_force_freeze('@', '{"(0,1)"}')} ],
    [ pg_surgery => q{SELECT heap_force_kill('@', '{"(0,1)"}')} ],
    [ pg_visibility => q{SELECT count(*) FROM pg_check_visible('@')}, 0 ],
    [ pg_visibility => q{SELECT bool_and(all_visible = pd_all_visible)
                         FROM pg_visibility('@')}, 't' ],
    [ pgrowlocks => q{SELECT pgrowlocks('@')} ],
    [ pgstattuple => q{SELECT pgstattuple('@')} ],
    [ pgstattuple => q{SELECT pgstattuple_approx('@')} ],
    [ pgstattuple => q{SELECT leaf_pages > 0 FROM pgstatindex('t_pkey')}, 't' ]);

for (@USES)
{
    my ($extension, $query, $expected) = @$_;
    my ($on_walrec, $on_heap) = map { $query =~ s/@/$_/gr } qw(t plain);
  SKIP:
    {
        skip "this server lacks $extension", 1
          if !$session->value(
            "SELECT count(*) FROM pg_available_extensions WHERE name = '$extension'");
        $session->run("CREATE EXTENSION IF NOT EXISTS $extension");
        if (defined $expected)
        {
            is($session->value($on_walrec), $expected, "works: $on_walrec");
            next;
        }
        $session->run($on_heap);
        like($session->query($on_walrec)->{error}, qr/only heap|as a heap table/,
            "is refused: $on_walrec");
    }
}

# 15.7 believes the header of what it takes for a tuple, and fails on its size.
my $items = q{SELECT count(t_data) FROM heap_page_items(get_raw_page('t', 0))};
if ($session->value('SHOW server_version_num') > 150_007)
{
    is($session->value($items), 0, 'heap_page_items finds no rows');
}
else
{
    like($session->query($items)->{error}, qr/invalid memory alloc/, 'heap_page_items fails');
}

$node->command_ok([qw(pg_amcheck --heapallindexed --schema=public postgres)], 'pg_amcheck passes');
is($session->value($PAGES), $before, 'no byte of the table has changed');
$node->verify_ok('afterwards');

done_testing();
