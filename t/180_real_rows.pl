# Rows that change size, and statements that log each row, write about heap's WAL or less. Byte
# counts repeat, so each case runs on a heap twin in the same cluster and the two are compared.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;

Walrec::Cluster::require_walrec();

my $node = Walrec::Cluster->create(
    'main',
    replication => 1,
    settings => { autovacuum => 'off', shared_buffers => '64MB', synchronous_commit => 'off' });
my $session = $node->session;

sub wal_of
{
    my ($sql) = @_;
    my $start = $session->value('SELECT pg_current_wal_insert_lsn()');
    $session->run($sql);
    return $session->value("SELECT pg_current_wal_insert_lsn() - '$start'");
}

# Runs the statements on a table t of each method, and measures the last.
sub costs
{
    my ($label, $most, @statements) = @_;
    my $measured = pop @statements;
    my (%wal, %rows, %size);
    for my $method (qw(heap walrec))
    {
        $session->run($_)
          for 'DROP TABLE IF EXISTS t', "SET default_table_access_method = $method",
          'SELECT setseed(0)', @statements;
        $wal{$method} = wal_of($measured);
        $rows{$method} = $session->value('SELECT sum(hashtext(t::text)) FROM t');
        $size{$method} = $session->value(q{SELECT pg_relation_size('t')});
    }
    subtest $label => sub {
        cmp_ok($wal{walrec} / $wal{heap}, '<=', $most, "at most $most of heap's WAL");
        cmp_ok($size{walrec}, '<=', $size{heap}, 'no larger than heap');
        is($rows{walrec}, $rows{heap}, 'the same rows');
        $node->verify_ok(undef, 'postgres');
    };
    return;
}

sub loaded
{
    my ($columns, $values, $rows) = @_;
    return "CREATE TABLE t (id int PRIMARY KEY, $columns)",
      "INSERT INTO t SELECT i, $values FROM generate_series(1, $rows) i", 'VACUUM ANALYZE t',
      'CHECKPOINT';
}

# So many transactions, each of one scattered row.
sub one_by_one
{
    my ($count, $rows, $assignment) = @_;
    return "DO \$\$ BEGIN FOR i IN 1..$count LOOP "
      . "UPDATE t SET $assignment WHERE id = 1 + i * 7919 % $rows; COMMIT; END LOOP; END \$\$";
}

my $NOISE = 'md5(i::text) || md5((-i)::text)';
my @ORDERS = loaded('status text, balance numeric, done date, note text', "'new', 0, NULL, $NOISE", 3000);
my $FILLER = join ', ', map { "f$_ int DEFAULT (random() * 1e9)::int" } 1 .. 100;
my @WIDE = (
    "CREATE TABLE t (id int PRIMARY KEY, $FILLER, word text, " . ($FILLER =~ s/\bf/g/gr) . ')',
    q{INSERT INTO t (id, word) SELECT i, 'a' FROM generate_series(1, 200) i},
    'VACUUM ANALYZE t', 'CHECKPOINT');
my @NUMBERS = ('CREATE TABLE t (id int, v int)', 'INSERT INTO t SELECT generate_series(1, 5000), 0');

costs('a word grows', 0.8, @ORDERS, one_by_one(3000, 3000, q{status = 'shipped'}));
costs('a number gains digits', 0.8, @ORDERS, one_by_one(3000, 3000, 'balance = 12345.67'));
costs('a null gets a value', 0.8, @ORDERS, one_by_one(3000, 3000, q{done = '2030-01-01'}));
costs('every row outgrows its slack', 1.1, @ORDERS,
    one_by_one(3000, 3000, q{status = 'shipped, and signed for on arrival'}));
costs('the same in one statement',
    1.1, @ORDERS, q{UPDATE t SET status = 'shipped, and signed for on arrival'});
costs('an array grows and grows', 1, loaded('list int[], note text', "'{}', $NOISE", 300),
    one_by_one(6000, 300, 'list = list || i'));
costs('the middle of a wide row shifts',
    1.25, @WIDE, one_by_one(3000, 200, q{word = repeat('b', (random() * 12)::int)}));
costs('inserts one by one', 1.4, @NUMBERS, "$NUMBERS[1] RETURNING id");
costs('a long insert', 0.5, @NUMBERS, $NUMBERS[1]);
costs('a lock', 1.5, @NUMBERS, 'SELECT FROM t FOR UPDATE');
costs('a delete', 1.5, @NUMBERS, 'DELETE FROM t WHERE id > 1');
costs('CREATE TABLE AS', 0.6, "CREATE TABLE t AS SELECT i, 0 AS v FROM generate_series(1, 20000) i");
costs('a rewrite', 0.6, @NUMBERS, $NUMBERS[1], 'ALTER TABLE t ALTER v TYPE bigint');
costs(
    'COPY', 1,
    'CREATE TABLE t (note text)',
    q{COPY t FROM PROGRAM 'seq 1000000000000 1000000020000'});

subtest 'an update that pushes its neighbours is one record, which shows and undoes it' => sub {
    my $old_rows = $node->session;
    $session->run(<<"SQL");
CREATE TABLE pushed (id int, word text, note text);
INSERT INTO pushed SELECT i, 'a', $NOISE FROM generate_series(1, 300) i
SQL
    $session->run('CHECKPOINT');
    my $ALL = q{SELECT md5(string_agg(pushed::text, '' ORDER BY id)) FROM pushed};
    my $before = $old_rows->value("BEGIN ISOLATION LEVEL REPEATABLE READ; $ALL");
    my $start = $session->value('SELECT insert_lsn FROM walrec_stats');
    $session->run(q{BEGIN; UPDATE pushed SET word = repeat('b', 20) WHERE id % 6 = 0});
    is( $session->value(<<"SQL"), 'IMAGE,UPDATE update', 'the records');
SELECT string_agg(DISTINCT concat_ws(' ', type, operation), ',')
FROM walrec_log_outline('$start') WHERE block IS NOT NULL
SQL
    is( $session->value(<<"SQL"), 50, 'their values');
SELECT count(*) FROM walrec_log('$start')
WHERE before->>'word' = 'a' AND after = before || jsonb_build_object('word', repeat('b', 20))
SQL
    is($old_rows->value($ALL), $before, 'an old snapshot');
    $session->run('ROLLBACK');
    $session->poll_until('SELECT count(*) = 0 FROM walrec_transactions');
    is($session->value($ALL), $before, 'the rollback');
    $node->verify_ok(undef, 'postgres');
};

subtest 'the room of rows that shrank goes to new ones' => sub {
    $session->run('CREATE TABLE shrinking (id serial, payload text)');
    for (1 .. 10)
    {
        $session->run($_)
          for q{INSERT INTO shrinking (payload) SELECT repeat('x', 1000) FROM generate_series(1, 300)},
          'VACUUM shrinking', 'UPDATE shrinking SET payload = NULL WHERE payload IS NOT NULL';
        $session->run('SELECT pg_stat_force_next_flush()');
        is($session->value(q{SELECT pg_stat_get_dead_tuples('shrinking'::regclass) >= 300}),
            't', 'autovacuum sees work');
        $session->run('VACUUM shrinking');
    }
    cmp_ok($session->value(q{SELECT pg_relation_size('shrinking') / 8192}),
        '<=', 60, 'ten batches take little more than one');
};

subtest 'a function that CREATE TABLE AS calls sees the rows so far, and loses none' => sub {
    $session->run(<<'SQL');
CREATE FUNCTION so_far() RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    seen bigint;
BEGIN
    SELECT count(*) INTO seen FROM growing;
    RAISE EXCEPTION 'rolled back';
EXCEPTION WHEN raise_exception THEN
    RETURN seen;
END $$;
CREATE TABLE growing AS SELECT i, so_far() FROM generate_series(0, 99) i
SQL
    is($session->value('SELECT count(*) FROM growing WHERE i = so_far'), 100);
};

subtest 'a commit waits for no flush on account of a temporary or unlogged table' => sub {
    $node->configure(wal_writer_delay => '10s', bgwriter_lru_maxpages => 0);
    $node->restart;
    $session = $node->session;
    $session->run('SET synchronous_commit = on');
    for my $kind (qw(TEMPORARY UNLOGGED))
    {
        $session->run("CREATE $kind TABLE fleeting (v int); INSERT INTO fleeting VALUES (0)");
        my $waited = grep {
            $session->run('UPDATE fleeting SET v = v + 1');
            $session->value('SELECT pg_current_wal_flush_lsn() = pg_current_wal_insert_lsn()') eq 't'
        } 1 .. 20;
        cmp_ok($waited, '<', 10, $kind);
        $session->run('DROP TABLE fleeting');
    }
};

$node->stop;

done_testing();
