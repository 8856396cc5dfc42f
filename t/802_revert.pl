# walrec_revert() takes back one transaction, keeps all else, or refuses whole.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Past qw(history_cluster rows_of commit);
use Walrec::Trouble qw(fails_with leave_open);

my $node = history_cluster('main');
my $s = $node->session;
my @tables = qw(parent child note bare parts seats log);

$s->run(<<'SQL');
CREATE FUNCTION noise(seed int) RETURNS text LANGUAGE sql
    RETURN (SELECT string_agg(md5(seed || '.' || i), '') FROM generate_series(1, 900) i);
CREATE TABLE parent (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, code text UNIQUE, a int, b int,
                     total int GENERATED ALWAYS AS (a + b) STORED, big text, CHECK (a <= b + 100));
CREATE INDEX ON parent (total);
CREATE TABLE child (id int PRIMARY KEY,
                    code text REFERENCES parent (code) ON DELETE CASCADE ON UPDATE CASCADE);
CREATE TABLE note (child int REFERENCES child ON DELETE SET NULL, words text);
CREATE TABLE bare (n int);
CREATE TABLE parts (id int PRIMARY KEY, v int, big text) PARTITION BY RANGE (id);
CREATE TABLE low PARTITION OF parts FOR VALUES FROM (0) TO (100);
CREATE TABLE high (big text, v int, id int NOT NULL);
ALTER TABLE parts ATTACH PARTITION high FOR VALUES FROM (100) TO (200);
CREATE TABLE seats (who text, seat int UNIQUE DEFERRABLE, during int4range,
                    EXCLUDE USING gist (during WITH &&));
CREATE TABLE log (entry text);
CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN INSERT INTO log VALUES (TG_OP); RETURN NULL; END';
CREATE TRIGGER audit AFTER INSERT OR UPDATE OR DELETE ON child FOR EACH ROW EXECUTE FUNCTION audit();

INSERT INTO parent (code, a, b, big)
SELECT 'c' || i, i, i, CASE WHEN i < 4 THEN noise(i) END FROM generate_series(1, 20) i;
INSERT INTO child SELECT i, 'c' || i % 10 + 1 FROM generate_series(1, 30) i;
INSERT INTO note SELECT i, 'n' FROM generate_series(1, 30, 3) i;
INSERT INTO bare VALUES (1), (1), (1), (NULL);
INSERT INTO parts SELECT i, 0, noise(i) FROM generate_series(10, 190, 30) i;
INSERT INTO seats VALUES ('x', 1, '[1,2)'), ('y', 2, '[2,3)')
SQL

sub state_now
{
    return { map { ($_ => rows_of($s, $_)) } @tables };
}
sub revert { my ($xid) = @_; return "SELECT * FROM walrec_revert('$xid')"; }

# The revert restores every table, its own revert restores the change, and so on.
sub round_trip
{
    my ($sql, $counts, $label) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my @states = state_now();
    my $xid = commit($s, $sql);
    push @states, state_now();
    $s->run('VACUUM');
    is($s->value('BEGIN; ' . revert($xid) . '; ROLLBACK') =~ tr/\n/ /r,
        $counts, "$label: the counts");
    my @got;

    for (1 .. 3)
    {
        $xid = commit($s, revert($xid));
        push @got, state_now();
    }
    return is_deeply(\@got, [ @states[ 0, 1, 0 ] ], "$label: back, forth and back");
}

sub refused
{
    my ($xid, $sqlstate, $pattern, $label) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return fails_with($s, revert($xid), $sqlstate, [$pattern], $label);
}

round_trip('UPDATE parent SET a = 0, big = noise(id + 50)', 'parent|20', 'an update of all rows');
round_trip(
    'DELETE FROM parent WHERE id < 3',
    'child|6 log|6 note|2 parent|2',
    'cascades and a trigger');
round_trip(
    q{UPDATE parent SET code = 'x' WHERE id = 1; UPDATE parent SET code = 'c1' WHERE id = 2;
             UPDATE parent SET code = 'c2' WHERE id = 1}, 'child|6 log|9 parent|2', 'swapped keys');
round_trip(
    q{DELETE FROM seats WHERE who = 'x'; UPDATE seats SET seat = 1, during = '[1,2)';
             INSERT INTO seats VALUES ('z', 2, '[2,3)')}, 'seats|3',
    'deferrable and exclusion constraints');
round_trip(
    q{INSERT INTO parent (code) VALUES ('new'); INSERT INTO child VALUES (99, 'new')},
    'child|1 log|1 parent|1',
    'inserts that depend on each other');
round_trip(
    'DELETE FROM bare WHERE ctid = (SELECT min(ctid) FROM bare WHERE n = 1);
     UPDATE bare SET n = 5 WHERE n IS NULL',
    'bare|2',
    'equal rows without a key');
round_trip('UPDATE parts SET id = 201 - id', 'high|4 low|3', 'moves between partitions');
round_trip(<<'SQL', 'parent|1', 'only what stands');
INSERT INTO bare VALUES (7); DELETE FROM bare WHERE n = 7; UPDATE parent SET a = a, big = big || '';
SAVEPOINT p; DELETE FROM child; CREATE TABLE gone AS TABLE bare; ROLLBACK TO p;
SAVEPOINT q; UPDATE parent SET b = 50 WHERE id = 9; RELEASE q;
CREATE TEMP TABLE mine AS TABLE bare; CREATE TABLE scratch AS TABLE bare; DROP TABLE scratch
SQL
$node->verify_ok('after those');

# Later changes.
my $xid = commit($s, 'UPDATE parent SET a = -1; UPDATE parts SET v = 1');
$s->run(
    q{UPDATE parent SET b = 1000, code = 'moved' WHERE id = 20;
      UPDATE parts SET id = 5 WHERE id = 190}
);
$s->run(q{ALTER TABLE parent ADD extra int DEFAULT 4});
$s->run(revert($xid));
is($s->value('SELECT code, a, b, total, extra FROM parent WHERE id = 20; '),
    'moved|20|1000|1020|4', 'later changes to other columns stay');
is($s->value('SELECT tableoid::regclass, v FROM parts WHERE id = 5'),
    'low|0', 'also in another partition');
refused($xid, '55000', qr/transaction \d+ has already reverted it/, 'a second revert is refused');

$xid = commit($s, 'UPDATE parent SET a = 0');
my $later = commit($s, 'UPDATE parent SET a = 5 WHERE id = 17');
commit($s, 'UPDATE parent SET b = 6 WHERE id = 17');
my $state = state_now();
refused(
    $xid, '55000',
    qr/transaction $later has since changed column "a" of row \(id\)=\(17\) of table "parent"/,
    'a conflict names the row and the transaction');
is_deeply(state_now(), $state, 'and nothing changes');
$s->run('BEGIN; ' . revert($later) . '; ' . revert($xid) . '; COMMIT');
is($s->value('SELECT a, b FROM parent WHERE id = 17'),
    '17|6', 'the newer one can be reverted first');

$xid = commit($s, 'UPDATE parent SET a = 0 WHERE id = 16');
$s->run('UPDATE parent SET a = 1 WHERE id = 16');
$later = commit($s, 'UPDATE parent SET a = 0 WHERE id = 16');
refused(
    $xid, '55000',
    qr/transaction $later has since changed/,
    'a value that has come back is a conflict');
$later = commit($s, 'DELETE FROM parent WHERE id = 16');
$s->run('VACUUM parent');
refused(
    $xid, '55000',
    qr/transaction $later has since deleted row \(id\)=\(16\)/,
    'so is a deleted row');
$xid = commit($s, 'INSERT INTO bare VALUES (8)');
$later = commit($s, 'UPDATE bare SET n = 9 WHERE n = 8');
refused(
    $xid, '55000',
    qr/transaction $later .* row \(n\)=\(8\)/,
    'and any change to an inserted row');

$xid = commit($s, 'DELETE FROM bare WHERE n = 9');
commit($s, revert(commit($s, revert($xid))));
refused($xid, '55000', qr/Revert the last of these/, 'rows come back through one deletion only');

# Constraints hold at the end.
$xid = commit($s, q{INSERT INTO parent (code) VALUES ('used')});
$s->run(q{INSERT INTO child VALUES (100, 'used')});
refused($xid, '23503', qr/\(code\)=\(used\) is still referenced/, 'no cascade takes a later child');
$xid = commit($s, 'DELETE FROM child WHERE id = 100');
$s->run(q{DELETE FROM parent WHERE code = 'used'});
refused(
    $xid, '23503',
    qr/\(code\)=\(used\) is not present/,
    'no child comes back without its parent');
$xid = commit($s, q{UPDATE parent SET code = 'other' WHERE id = 15});
$s->run(q{INSERT INTO parent (code) VALUES ('c15')});
refused($xid, '23505', qr/\(code\)=\(c15\)/, 'a key that has been taken since');
$xid = commit($s, q{UPDATE seats SET seat = 9 WHERE seat = 1});
$s->run(q{INSERT INTO seats VALUES ('w', 1)});
refused($xid, '23505', qr/\(seat\)=\(1\)/, 'also a deferrable one');
$xid = commit($s, 'UPDATE parent SET a = -500 WHERE id = 14');
$s->run('UPDATE parent SET b = -500 WHERE id = 14');
refused($xid, '23514', qr/parent_check/, 'a check that the merged row fails');
$s->run('CREATE DOMAIN amount AS int; CREATE TABLE typed AS SELECT (-1)::amount AS n');
$xid = commit($s, 'UPDATE typed SET n = 1');
$s->run('ALTER DOMAIN amount ADD CHECK (VALUE > 0)');
refused($xid, '23514', qr/domain amount/, 'a newer constraint of a domain');

# What cannot be reverted.
$s->run('CREATE TABLE far PARTITION OF parts FOR VALUES FROM (200) TO (300) USING heap');
$s->run('INSERT INTO parts VALUES (250)');
refused(commit($s, 'UPDATE parts SET id = 50 WHERE id = 250'),
    '55000', qr/partition without history/, 'a move from a heap partition');
$s->run('CREATE UNLOGGED TABLE unlogged (n int); CREATE TABLE plain (n int) USING heap');
refused(commit($s, 'INSERT INTO plain VALUES (1)'), '55000', qr/no walrec table/, 'heap alone');
refused(commit($s, 'INSERT INTO bare VALUES (1); INSERT INTO unlogged VALUES (1)'),
    '55000', qr/unlogged/, 'an unlogged table');
refused(commit($s, $_), '55000', qr/truncated or rewrote/, $_)
  for 'TRUNCATE typed; INSERT INTO bare VALUES (1)', 'ALTER TABLE bare ALTER n TYPE bigint';
$xid = commit($s, 'INSERT INTO typed VALUES (1); INSERT INTO bare VALUES (1)');
$s->run('VACUUM FULL typed');
refused($xid, '55000', qr/since been dropped, truncated or rewritten/, 'a table rewritten since');
refused(
    $s->value('BEGIN; DELETE FROM bare; SELECT pg_current_xact_id(); ROLLBACK'),
    '55000', qr/did not commit/,
    'a rollback');
$xid = commit($s, 'SAVEPOINT p; INSERT INTO bare VALUES (77)');
refused(
    $s->value('SELECT xmin FROM bare WHERE n = 77'),
    '55000',
    qr/subtransaction of $xid/,
    'a subtransaction');
refused($_, '55000', qr/no such transaction/, "xid $_") for 0, 2, 1_000_000;
refused(500, '72000', qr/oldest readable time is/, 'one from before history');
fails_with($s, 'SET TRANSACTION READ ONLY; ' . revert($xid),
    '25006', [], 'in a read-only transaction');
my $other = leave_open($node, 'DELETE FROM bare');
refused($other->value('SELECT pg_current_xact_id()'), '55000', qr/still running/, 'an open one');
$other->run('ROLLBACK');

# A writer that is ahead of the revert.
sub behind_writer
{
    my ($write, $ending, $isolation) = @_;
    $s->run('UPDATE parent SET a = 13, b = 13 WHERE id = 13');
    my $culprit = commit($s, 'UPDATE parent SET a = 0 WHERE id = 13');
    my $writer = leave_open($node, $write);
    my $writer_xid = $writer->value('SELECT pg_current_xact_id()');
    $s->submit('SET TRANSACTION ISOLATION LEVEL '
          . ($isolation // 'READ COMMITTED') . '; '
          . revert($culprit));
    $s->blocks or die "the revert does not wait\n";
    $writer->run($ending);
    my $error = $s->result->{error};
    return $error
      ? $error =~ s/\b$writer_xid\b/WRITER/r
      : $s->value('SELECT a, b FROM parent WHERE id = 13');
}
is(behind_writer('UPDATE parent SET b = 70 WHERE id = 13', 'COMMIT'),
    '13|70', 'a concurrent change stays');
is(behind_writer(q{UPDATE parent SET b = 71, code = 'z' WHERE id = 13}, 'COMMIT'),
    '13|71', 'also one that moves the row');
is(behind_writer('DELETE FROM parent WHERE id = 13', 'ROLLBACK'),
    '13|13', 'an aborted one is nothing');
like(
    behind_writer('UPDATE parent SET a = 1 WHERE id = 13', 'COMMIT'),
    qr/WRITER has since changed column "a"/,
    'a concurrent conflict is named');
like(
    behind_writer('UPDATE parent SET b = 1 WHERE id = 13', 'COMMIT', 'REPEATABLE READ'),
    qr/could not serialize/,
    'REPEATABLE READ fails as for any update');
like(
    behind_writer('DELETE FROM parent WHERE id = 13', 'COMMIT'),
    qr/WRITER has since deleted/,
    'a concurrent delete is named');

$xid = commit($s, 'DELETE FROM bare');
$other = leave_open($node, revert($xid));
$s->submit(revert($xid));
ok($s->blocks, 'two reverts of one transaction take turns');
$other->run('COMMIT');
like($s->result->{error}, qr/already reverted/, 'and the second is refused');

$node->crash_and_restart;
$node->verify_ok('in the end');

done_testing();
