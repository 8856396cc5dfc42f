# An unknown extension that calls heap's functions on a walrec table gets heap's result, or an
# error before any byte changes. What other code does to a page never gets a valid checksum.

use strict;
use warnings;

use File::Temp ();
use FindBin;
use lib "$FindBin::RealBin/lib";

use PostgreSQL::Test::Utils qw(run_command system_or_bail);
use Test::More;
use Walrec::Cluster;

Walrec::Cluster::require_walrec();

my $folder = File::Temp->newdir('walrec-caller-XXXX', TMPDIR => 1);
my ($headers) = run_command([qw(pg_config --includedir-server)]);

sub build_caller
{
    my ($name, @flags) = @_;
    system_or_bail(split(' ', $ENV{CC} || 'cc'),
        qw(-O1 -D_GNU_SOURCE -shared -fPIC),
        '-I', "$FindBin::RealBin/../contrib_walrec",
        @flags, '-isystem', $headers, '-o', "$folder/$name.so",
        "$FindBin::RealBin/lib/heap_caller.c");
    return "$folder/$name.so";
}

# The loader binds imports in a different place for each way of linking.
my %library = (
    'preloaded before walrec' => build_caller('before', '-Wl,-z,now,-z,relro'),
    'preloaded after walrec' => build_caller('after', '-Wl,-z,lazy,-z,norelro'),
    'loaded on demand' => build_caller('late', '-fno-plt', '-Wl,-z,relro'));
my $node = Walrec::Cluster->create(
    'main',
    settings => {
        autovacuum => 'off',
        enable_seqscan => 'off',
        shared_preload_libraries =>
          "$library{'preloaded before walrec'}, walrec, $library{'preloaded after walrec'}" });
my $session = $node->session;
$session->run('CREATE EXTENSION pageinspect');

sub start_afresh
{
    my ($library) = @_;
    $session->run(<<"SQL");
CREATE OR REPLACE FUNCTION heap_call(text, regclass, tid, int, text) RETURNS tid
    AS '$library' LANGUAGE C STRICT SECURITY DEFINER;
DROP TABLE IF EXISTS plain_walrec, plain_heap, keyed_walrec, keyed_heap;
SQL
    $session->run(<<"SQL") for qw(walrec heap);
CREATE TABLE plain_$_ USING $_ AS SELECT i AS id, 'old' AS note FROM generate_series(1, 300) i;
CREATE TABLE keyed_$_ USING $_ AS TABLE plain_$_;
ALTER TABLE keyed_$_ ADD PRIMARY KEY (id);
SQL

    # A session that knows the table before it loads the library.
    $session = $node->session;
    $session->run('TABLE plain_walrec');
    return;
}

sub call
{
    my ($function, $table, $old_id, $id, $note) = @_;
    return "SELECT heap_call('$function', '$table', ctid, $id, $note)
            FROM $table WHERE id = $old_id";
}

sub contents
{
    my ($table) = @_;
    return $session->value("SELECT id, md5(note) FROM $table WHERE id > 0 ORDER BY 1, 2");
}

sub pages
{
    return $session->value(<<'SQL');
SELECT md5(string_agg(get_raw_page('plain_walrec', b), '' ORDER BY b))
FROM generate_series(0, pg_relation_size('plain_walrec') / 8192 - 1) b
SQL
}

my $LONG = q{(SELECT string_agg(md5(i::text), '') FROM generate_series(1, 400) i)};
my @DELETES = ('simple_heap_delete', 'a pointer to simple_heap_delete', 'CatalogTupleDelete');
my @WRITES = qw(simple_heap_insert heap_insert heap_multi_insert simple_heap_update
  CatalogTupleInsert CatalogTupleInsertWithInfo CatalogTuplesMultiInsertWithInfo
  CatalogTupleUpdate CatalogTupleUpdateWithInfo);
my @REFUSED = qw(heap_delete heap_update heap_fetch heap_lock_tuple heap_page_prune_opt
  heap_beginscan heap_getnext);

for my $when (sort keys %library)
{
    start_afresh($library{$when});
    my $row = 0;
    for my $function (@WRITES, @DELETES)
    {
        my $kind = $function =~ /\ACatalog/ ? 'keyed' : 'plain';
        my ($first, $second, $third) = (++$row, ++$row, ++$row);
        my $key = $function =~ /update/i ? $second : 2000 + $second;

        # On heap, this function cannot index a row that it has toasted.
        my $note = $function =~ /TuplesMulti/ ? q{'short'} : $LONG;
        my %found;
        for my $table ("${kind}_walrec", "${kind}_heap")
        {
            my $tid = $session->value(call($function, $table, $first, 1000 + $first, $note));
            $found{$table} = $session->value("SELECT id FROM $table WHERE ctid = '$tid'");
            $session->run(call($function, $table, $second, $key, q{'new'}));
            $session->run('BEGIN;' . call($function, $table, $third, 3000, q{''}) . ';ROLLBACK');
        }
        is( $found{"${kind}_walrec"} . contents("${kind}_walrec"),
            $found{"${kind}_heap"} . contents("${kind}_heap"),
            "$when: $function does what it does on heap");
    }

    my $before = pages();
    for my $function (@REFUSED)
    {
        my $result = $session->query(call($function, 'plain_walrec', 100, 100, q{''}));
        like(
            join(' ', map { $_ // '' } @$result{qw(sqlstate error detail hint)}),
            qr/\A0A000 .*"plain_walrec".* \Q$function\E[(].*SET ACCESS METHOD heap/,
            "$when: $function is refused");
        is($session->sqlstate('BEGIN;' . call($function, 'plain_heap', 100, 100, q{''})),
            '00000', 'but not on heap');
        $session->run('ROLLBACK');
    }
    is(pages(), $before, "$when: the refusals changed no byte");
}

is($session->sqlstate(call('CatalogTupleInsert', 'keyed_walrec', 200, 201, q{''})),
    '23505', 'a catalog insert keeps a key unique');

my $other = $node->session;
for my $table (qw(plain_heap plain_walrec))
{
    $other->run("BEGIN; UPDATE $table SET note = 'other' WHERE id = 200");
    $session->submit(call('simple_heap_update', $table, 200, 200, q{'lost'}));
    ok($session->blocks, "$table: an update waits for another");
    $other->run('COMMIT');
    is($session->result->{error}, 'tuple concurrently updated', 'and does not overwrite it');
}

$node->crash_and_restart;
$session = $node->session;
is(contents("${_}_walrec"), contents("${_}_heap"), "the $_ table survives a crash")
  for qw(plain keyed);
$node->verify_ok('after the calls');

# Without a scan, nothing tells whether the caller came by a stale index entry.
$session->run(<<'SQL');
CREATE TABLE marked AS SELECT 1 AS id, 'old' AS note; CREATE INDEX ON marked (note)
SQL
my $fetch = call('table_index_fetch_tuple_check', 'marked', 1, 1, q{''});
my @outcomes;
for my $step ('ANALYZE marked', q{UPDATE marked SET note = 'new'}, 'VACUUM marked')
{
    $session->run($step);
    push @outcomes, $session->sqlstate($fetch);
}
is("@outcomes", '00000 0A000 00000', 'a fetch outside an index scan is refused for a marked row');

# Code with a page writer of its own cannot be stopped, but its damage must stay detectable.
$session->run(<<"SQL");
CREATE FUNCTION scribble(regclass, int, int) RETURNS void
    AS '$library{'loaded on demand'}' LANGUAGE C;
SQL
for my $work (
    q{UPDATE hit SET note = 'same' WHERE id < 5},
    q{UPDATE hit SET note = repeat('x', 30) WHERE id < 100},
    q{DELETE FROM hit WHERE id % 2 = 0; COMMIT; VACUUM hit; INSERT INTO hit VALUES (0, 'new')},
    q{VACUUM FULL hit},
    q{ALTER TABLE hit SET UNLOGGED})
{
    $session->run(<<'SQL');
DROP TABLE IF EXISTS hit;
CREATE TABLE hit AS SELECT i AS id, 'text' AS note FROM generate_series(1, 200) i;
SQL
    my $offset = $session->value(q{SELECT position('text' IN get_raw_page('hit', 0))});
    $session->run("SELECT count(*) FROM hit; SELECT scribble('hit', 0, $offset)");
    $session->query($_) for split /; /, $work;
    $node->restart;
    $session = $node->session;
    is($session->sqlstate('TABLE hit'), 'XX001', "foreign bytes stay an error after: $work");
}

$node->configure('walrec.guard_heap_calls' => 'off');
$node->restart;
like(
    $node->session->query(call('heap_getnext', 'plain_walrec', 100, 100, q{''}))->{error},
    qr/only heap AM/,
    q{with the guard off, the call reaches the server's own function});

done_testing();
