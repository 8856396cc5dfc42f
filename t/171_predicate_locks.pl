# No scan leaves a gap between reading a row and its predicate lock. The reader is held in the log
# on a page's last row, with the page unlocked, while a writer completes a write skew on the first.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Preload qw(restart_with_library);

Walrec::Cluster::require_walrec();
my $node =
  Walrec::Cluster->create('main', settings => { autovacuum => 'off', shared_buffers => '1MB' });
restart_with_library($node, 'held_reads');
my $s = $node->session;
$s->run(<<'SQL');
CREATE TABLE doctor (id int PRIMARY KEY, on_call bool, n int);
INSERT INTO doctor VALUES (1, true, 0), (2, false, 0);
CREATE TABLE backup (on_call bool);
INSERT INTO backup VALUES (true);
CREATE TABLE filler (pad text);
SQL

sub fill_buffers
{
    $s->run(q{INSERT INTO filler SELECT repeat('f', 1500) FROM generate_series(1, 3000)});
    return;
}

sub count_up
{
    $s->run(
        'DO $$ BEGIN FOR i IN 1..600 LOOP UPDATE doctor SET n = i WHERE id = 2; END LOOP; END $$');
    fill_buffers();
    return;
}

my %SCANS = (
    'Seq Scan' => [ seqscan => '' ],
    'Sample Scan' => [ seqscan => 'TABLESAMPLE SYSTEM (100)' ],
    'Index Scan' => [ indexscan => 'WHERE id > 0' ],
    'Bitmap Heap Scan' => [ bitmapscan => 'WHERE id > 0' ],
    'Tid Scan' => [ tidscan => q{WHERE ctid IN ('(0,1)', '(0,2)')} ],
    'Tid Range Scan' => [ tidscan => q{WHERE ctid < '(1,0)'} ]);
my $HOLD = $node->data_dir . '/held_reads';

for my $scan (sort keys %SCANS)
{
    my ($switch, $clause) = @{ $SCANS{$scan} };
    my ($reader, $writer) = ($node->session, $node->session);
    $s->run('UPDATE doctor SET on_call = true WHERE id = 1; UPDATE backup SET on_call = true');
    $reader->run("SET enable_$_ = " . ($_ eq $switch ? 'on' : 'off'))
      for qw(seqscan indexscan bitmapscan tidscan);
    like($reader->value("EXPLAIN SELECT * FROM doctor $clause"), qr/\A$scan/, "the plan: $scan");

    # The older half of the chain begins in this segment, whose reads the link holds.
    $reader->run('BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT 1');
    $s->run('UPDATE doctor SET n = 0 WHERE id = 2');
    my $segment =
      $s->value(q{SELECT div(insert_lsn - '0/0' - 1, 512 * 8160) + 1 FROM walrec_stats});
    count_up() for 1 .. 2;
    $writer->run('SET enable_seqscan = off; BEGIN ISOLATION LEVEL SERIALIZABLE; TABLE backup');
    symlink "base/9/$segment", $HOLD or BAIL_OUT("could not create $HOLD: $!");
    $reader->submit("SELECT * FROM doctor $clause");
    $node->wait_until('to hold a read', sub { -e "$HOLD.waiting" });

    $writer->run('UPDATE doctor SET on_call = false WHERE id = 1; COMMIT');
    unlink $HOLD;
    is($reader->result->{rows}[0][1], 't', 'which saw the doctor on call');
    is($reader->sqlstate('UPDATE backup SET on_call = false; COMMIT'),
        '40001', 'and may not send the backup home');
    $_->disconnect for $reader, $writer;
}

done_testing();
