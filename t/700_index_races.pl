# Updates of indexed columns in place, against scans, pruning and VACUUM, at each moment where the
# order of two processes matters.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Entries qw(indexed_numbers use_plan entry_count marked_rows plans_agree);

Walrec::Cluster::require_walrec();
my $node = Walrec::Cluster->create(
    'main',
    test_points => 1,
    settings => { autovacuum => 'off', 'walrec.indexed_in_place' => 'on' });
my ($s, $reader, $writer, $vacuum) = map { $node->session } 1 .. 4;
$s->run('CREATE EXTENSION pageinspect');

# Runs a statement up to a test point.
sub stop_at
{
    my ($point, $session, $sql) = @_;
    $node->arm_point($point, 'wait');
    $session->submit($sql);
    $node->wait_at_point($point);
    return;
}

sub go_on
{
    my ($point, $session) = @_;
    $node->release_point($point);
    my $result = $session->result;
    die "$result->{error}\n" if defined $result->{error};
    return;
}

# A cursor has copied stale entries, and then VACUUM removes them and clears the marks.
for my $plan (qw(index bitmap))
{
    for my $columns ('id', '')
    {
        indexed_numbers($s, 1000, '(v)');
        $s->run('UPDATE t SET v = -v WHERE id IN (500, 501, 502)');
        use_plan($reader, $plan);
        $reader->run(
            "BEGIN; DECLARE c CURSOR FOR SELECT $columns FROM t WHERE v BETWEEN 250 AND 503");
        $reader->run($plan eq 'index' ? 'MOVE 250 IN c' : 'MOVE 1 IN c');
        $vacuum->run('VACUUM t');
        is(marked_rows($s, 't'), 0, "VACUUM does not wait for a cursor: $plan scan of ($columns)");
        is($reader->run('MOVE ALL IN c')->{tag}, $plan eq 'index' ? 'MOVE 1' : 'MOVE 250',
            'which still passes over the entries that it holds');
        $reader->run('COMMIT');
    }
}

indexed_numbers($s, 100, '(v)');
$s->run('UPDATE t SET v = -v WHERE id = 2');
use_plan($reader, 'index_only');
$reader->run('BEGIN; DECLARE c CURSOR FOR SELECT v FROM t WHERE v BETWEEN 1 AND 3; MOVE 1 IN c');
$vacuum->submit('VACUUM t');
$s->poll_until(
    'SELECT wait_event = $$BufferPin$$ FROM pg_stat_activity WHERE pid = ' . $vacuum->pid);
is($reader->value('FETCH ALL FROM c'), 3, 'VACUUM waits for an index-only scan to leave its leaf');
$reader->run('COMMIT');
is($vacuum->result->{tag}, 'VACUUM', 'and then ends');

# The key comes back between the judging of its entry and the removal.
for my $case ([ '(v)', 'v' ], [ '((v + 0))', 'v + 0' ], [ '(v) WHERE v > 0', 'v' ])
{
    my ($index, $key) = @$case;
    indexed_numbers($s, 3, $index);
    $s->run('UPDATE t SET v = v + 10');
    stop_at('prune-before-removal', $vacuum, 'VACUUM t');
    $writer->run('UPDATE t SET v = 1 WHERE id = 1; UPDATE t SET v = 22 WHERE id = 2');
    go_on('prune-before-removal', $vacuum);
    plans_agree($s, "SELECT v FROM t WHERE $key > 0", "1\n22\n13", "a key comes back: $index");
    is(marked_rows($s, 't'), 2, 'the rows that changed keep their marks');
    is(entry_count($s, 't_v'), 5, 'a busy row loses its stale entry all the same')
      if $index eq '(v)';
    $node->verify_ok('the index is sound');
}

# The other order: the entry goes after the update has begun, and before it has written the row.
indexed_numbers($s, 1, '(v)');
$s->run('UPDATE t SET v = 2');
stop_at('rekey-after-plan', $writer, 'UPDATE t SET v = 1');
$vacuum->run('VACUUM t');
is(entry_count($s, 't_v') . '|' . marked_rows($s, 't'), '1|0', 'VACUUM passes a planned update');
go_on('rekey-after-plan', $writer);
plans_agree($s, 'SELECT v FROM t WHERE v > 0', '1', 'which makes its entry and its mark anew');

# The row is written and its entry is not there yet.
indexed_numbers($s, 1, '(v)');
stop_at('rekey-before-entries', $writer, 'UPDATE t SET v = 2');
$vacuum->run('VACUUM t');
plans_agree($s, 'SELECT v FROM t WHERE v > 0', '1', 'an update without its entry is not seen');
$node->verify_ok('nor taken for a fault');
go_on('rekey-before-entries', $writer);
plans_agree($s, 'SELECT v FROM t WHERE v > 0', '2', 'until it commits');

# An update comes and is undone after the sweep. The row is as it was, but has a new stale entry.
indexed_numbers($s, 2, '(v)');
$s->run('UPDATE t SET v = v + 10');
stop_at('sweep-before-clearing', $vacuum, 'VACUUM t');
$writer->run('BEGIN; UPDATE t SET v = 99 WHERE id = 1; ROLLBACK');
go_on('sweep-before-clearing', $vacuum);
is(marked_rows($s, 't'), 1, 'a rollback after the sweep keeps the mark');
plans_agree($s, 'SELECT v FROM t WHERE v > 0', "11\n12", 'so its entry does not count');

# The same between an update's plan and its write, with a key that is equal but not identical.
indexed_numbers($s, 1, '(v)', type => 'numeric');
$s->run(<<'SQL');
CREATE FUNCTION gated(v numeric) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
    IF v::text = '2.00' THEN PERFORM pg_advisory_xact_lock(1); END IF;
    RETURN 0;
END $$;
CREATE INDEX ON t (gated(v));
SELECT pg_advisory_lock(1);
SQL
$writer->submit('UPDATE t SET v = 2.00 RETURNING ctid');
ok($writer->blocks, 'an update computes its keys with nothing locked');
$s->run('BEGIN; UPDATE t SET v = 2.0; ROLLBACK; SELECT pg_advisory_unlock(1)');
is($writer->result->{rows}[0][0], '(0,2)', 'and moves the row if an entry may have come meanwhile');
plans_agree($s, 'SELECT v FROM t WHERE v > 0', '2.00', 'an index-only scan has the right digits');

# Write skew, where the update comes back to a stale entry and so inserts none.
indexed_numbers($s, 2, '(v)');
$s->run('UPDATE t SET v = v + 10');
use_plan($_, 'index') for $reader, $writer;
$s->run($_) for 'CREATE TABLE other (n int)', 'BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1';
$vacuum->run($_) for 'UPDATE t SET v = 5 WHERE id = 1', 'UPDATE t SET v = 11 WHERE id = 1';
$reader->run('BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT FROM t WHERE v = 6');
$writer->run('BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT FROM other');
$writer->run('UPDATE t SET v = 5 WHERE id = 1');
$reader->run('INSERT INTO other VALUES (1); COMMIT');
is($writer->sqlstate('COMMIT'), '40001', 'using an old entry conflicts with readers of its leaf');
$s->run('COMMIT');

$node->verify_ok('at the end');
done_testing();
