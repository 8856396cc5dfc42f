# A reader lets go of the page while it walks a long chain of versions, and still finds its own.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Preload qw(restart_with_library);

my $VERSIONS = 3000;
Walrec::Cluster::require_walrec();
my $node =
  Walrec::Cluster->create('main', settings => { autovacuum => 'off', shared_buffers => '1MB' });
restart_with_library($node, 'held_reads');
my $writer = $node->session;
$writer->run(<<'SQL');
CREATE TABLE counters (id int PRIMARY KEY, n int, note text);
INSERT INTO counters SELECT i, 0, repeat('x', 40) FROM generate_series(1, 6) i;

-- The even rows are hot. Their size varies, so that they also move about within the page.
CREATE PROCEDURE count_up(times int) LANGUAGE plpgsql AS $$
BEGIN
    FOR i IN 1..times LOOP
        UPDATE counters SET n = n + 1, note = repeat(chr(97 + n % 26), n * id % 300)
        WHERE id IN (2, 4, 6);
        COMMIT;
    END LOOP;
END $$;

CREATE TABLE filler (pad text);
SQL

my $READ = 'SELECT * FROM counters WHERE id > 0';
my %SWITCH_OF = (
    'Seq Scan' => 'enable_seqscan',
    'Index Scan' => 'enable_indexscan',
    'Bitmap Heap Scan' => 'enable_bitmapscan');
my @SCANS = sort keys %SWITCH_OF;

sub choose_scan
{
    my ($session, $scan) = @_;
    $session->run(join ';',
        map { "SET $SWITCH_OF{$_} = " . ($_ eq $scan ? 'on' : 'off') } @SCANS);
    return;
}

sub in_order
{
    my ($result) = @_;
    return $result->{error} // join "\n", sort map { join '|', @$_ } @{ $result->{rows} };
}

sub open_snapshot
{
    my ($name, $level) = @_;
    my $session = $node->session;
    $session->run("BEGIN ISOLATION LEVEL $level");
    return { name => $name, session => $session, rows => in_order($session->run($READ)) };
}

sub read_by
{
    my ($reader, $scan) = @_;
    choose_scan($reader->{session}, $scan);
    return in_order($reader->{session}->query($READ));
}

# More than a segment of log, and many times the buffers.
sub fill_buffers
{
    $writer->run(q{INSERT INTO filler SELECT repeat('f', 1500) FROM generate_series(1, 3000)});
    return;
}

my @readers = open_snapshot('the oldest snapshot', 'REPEATABLE READ');
$writer->run("CALL count_up($VERSIONS / 2)");
fill_buffers();
push @readers, open_snapshot('a serializable one from half way', 'SERIALIZABLE');
$writer->run("CALL count_up($VERSIONS / 2)");

for my $scan (@SCANS)
{
    is(read_by($_, $scan), $_->{rows}, "$scan under $_->{name}") for @readers;
    like($readers[0]{session}->value("EXPLAIN $READ"), qr/\A$scan/, 'which is the plan');
}
cmp_ok($writer->value(q{SELECT count(*) FROM walrec_row_history('counters', '(0,2)')}),
    '>', $VERSIONS, 'the versions are on one chain');

# Only the older half of each chain is in the log's first segment, whose reads this link holds.
my $HOLD = $node->data_dir . '/held_reads';

# A reader that has walked a chain would take a shortcut, so a new one borrows its snapshot.
sub stop_in_mid_walk
{
    my ($lender, $scan) = @_;
    my $snapshot = $lender->{session}->value('SELECT pg_export_snapshot()');
    my $reader = { session => $node->session };
    $reader->{session}
      ->run("BEGIN ISOLATION LEVEL REPEATABLE READ; SET TRANSACTION SNAPSHOT '$snapshot'");
    fill_buffers();
    choose_scan($reader->{session}, $scan);
    symlink 'base/9/2', $HOLD or BAIL_OUT("could not create $HOLD: $!");
    $reader->{session}->submit($READ);
    $node->wait_until('to hold a read', sub { -e "$HOLD.waiting" });
    return $reader;
}

sub walk_on
{
    my ($reader) = @_;
    unlink $HOLD;
    my $result = $reader->{session}->result;
    $reader->{session}->disconnect;
    return $result;
}

for my $scan (@SCANS)
{
    my $reader = stop_in_mid_walk($readers[0], $scan);
    is($writer->sqlstate('CALL count_up(100)'), '00000', "writers pass a $scan in mid-walk");
    $writer->run('INSERT INTO counters VALUES (7); DELETE FROM counters WHERE id = 7');
    is(in_order(walk_on($reader)), $readers[0]{rows}, 'which still finds its versions');
}

# These versions can be undone under a reader, which must therefore keep the page while on them.
my $UNCOMMITTED = <<'SQL';
BEGIN;
DO $$ BEGIN FOR i IN 1..600 LOOP
    UPDATE counters SET n = -i, note = repeat('u', i % 200) WHERE id = 4;
END LOOP; END $$;
SQL
my $aborter = $node->session;
for my $scan (@SCANS)
{
    $writer->submit('CALL count_up(500)');
    $aborter->submit("$UNCOMMITTED ROLLBACK");
    my @wrong;
    do
    {
        push @wrong, grep { read_by($_, $scan) ne $_->{rows} } @readers;
    } while (!$writer->is_done || !$aborter->is_done);
    is(scalar @wrong, 0, "$scan while others commit and roll back");
    is($_->result->{error}, undef, 'the writer succeeds') for $writer, $aborter;
}
is($writer->value('SELECT sum(n) FROM counters'), 3 * ($VERSIONS + (100 + 500) * @SCANS),
    'no update was lost');
$node->verify_ok('at the end', 'postgres');

done_testing();
