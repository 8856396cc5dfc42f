# pg_visibility reads any table's pages as heap's, and would set hint bits through whatever looks
# like a line pointer. It must find none.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;

Walrec::Cluster::require_walrec();
my $node = Walrec::Cluster->create('main', settings => { autovacuum => 'off' });
my $session = $node->session;
my $FILL = q{SELECT i, repeat(md5(i::text), 1 + i % 9) FROM generate_series(1, 10000) i};
$session->run(<<"SQL");
CREATE EXTENSION pg_visibility;
CREATE EXTENSION pageinspect;
CREATE TABLE vacuumed (id int, pad text);
INSERT INTO vacuumed $FILL;
DELETE FROM vacuumed WHERE id % 7 = 0;
SQL
$session->run('VACUUM FREEZE vacuumed');
$session->run('UPDATE vacuumed SET id = -id WHERE id % 5 = 0');
$session->run(
    'BEGIN; CREATE TABLE frozen (id int, pad text); COPY frozen FROM STDIN (FREEZE); COMMIT',
    copy => $session->run("COPY ($FILL) TO STDOUT")->{copy_out});

my @TABLES = qw(vacuumed frozen);

sub page_digests
{
    return [ map { $session->value(<<"SQL") } @TABLES ];
SELECT md5(string_agg(get_raw_page('$_', blkno), '' ORDER BY blkno)) FROM pg_visibility_map('$_')
SQL
}

my $before = page_digests();
for my $table (@TABLES)
{
    cmp_ok($session->value("SELECT all_visible FROM pg_visibility_map_summary('$table')"),
        '>', 200, "$table has pages for the checks to read");
    is($session->value("SELECT count(*) FROM $_('$table')"), 0, "$_ finds nothing in it")
      for qw(pg_check_visible pg_check_frozen);
}
is_deeply(page_digests(), $before, 'no byte of any page has changed');

$node->restart;
$node->verify_ok('when read back from disk', 'postgres');

done_testing();
