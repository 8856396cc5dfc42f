# What a restart tells of itself: the trace with every reason for a redo decision, the totals, and
# a line in the server's log for each pass.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;
use Walrec::Histories;

Walrec::Cluster::require_walrec();
my $node = Walrec::Histories::create_cluster('main');

# Commits under force put b, c and d on disk. The first write of a stays in memory.
my $run = Walrec::Histories::play_steps($node, 'a=0 b=0 c=0 d=0 gone=0',
        'w1(a,1) force2 w2(b,2) w2(c,2) c2 w3(c,3) checkpoint(fuzzy) '
      . 'force4 w4(d,4) c4 w5(gone,5) c5 c3');
$node->session->run('DROP TABLE gone');
$run->perform('crash');
is_deeply(
    [ $run->decisions('redo') ],
    [
        'UPDATE 1 a: applied',
        'UPDATE 2 b: page not in the table',
        'UPDATE 2 c: recLSN later',
        'UPDATE 3 c: applied',
        'UPDATE 4 d: pageLSN later',
        'UPDATE 5: page gone'
    ],
    'redo gives its reason for each record');
my @redo = $run->trace('redo');
is($run->name_of($redo[2]{rec_lsn}), 'UPDATE 3 c', 'with the recLSN that was later');
is($run->name_of($redo[4]{page_lsn}), 'UPDATE 4 d', 'and the pageLSN');

my $recovery = $node->last_recovery;
is_deeply(
    [
        @$recovery{
            qw(mode redo_applied redo_skipped torn_pages dirty_pages losers clrs_written
              undo_done trace_dropped)
        }
    ],
    [ 'crash', 2, 4, 0, 4, 1, 1, 't', 0 ],
    'the totals agree');
is($node->session->value(<<'SQL'), 'analysis redo undo', 'the passes are in order');
SELECT string_agg(pass, ' ' ORDER BY step) FROM (
    SELECT step, pass, lag(pass) OVER (ORDER BY step) AS previous FROM walrec_recovery_trace) t
WHERE pass IS DISTINCT FROM previous
SQL

my %lsn = map { $_ => $recovery->{"${_}_lsn"} } qw(analysis_start redo_start undo_reach end);
my @lines =
  slurp_file($node->logfile) =~ /LOG:\s+(walrec (?:analysis|redo|undo): .*), [\d.]+ ms$/mg;
is_deeply(
    \@lines,
    [
        "walrec analysis: from $lsn{analysis_start} to $lsn{end}, "
          . "$recovery->{analysis_records} records, 1 transactions without END, 4 dirty pages",
        "walrec redo: from $lsn{redo_start} to $lsn{end}, 2 records applied, 4 skipped, "
          . '0 torn pages',
        "walrec undo: from $lsn{end} back to $lsn{undo_reach}, 1 losers, 1 CLRs written"
    ],
    'each pass logs one line with its LSNs, counts and time');

# The first sector of the new page over the rest of the old.
$run = Walrec::Histories::play_steps($node, 'a=0', 'w1(a,1) c1');
my $path = $node->data_dir . '/' . $node->session->value(q{SELECT pg_relation_filepath('a')});
my $old_page = slurp_file($path);
$run->perform('write');
$node->crash;
open my $file, '+<:raw', $path or die "could not open $path: $!";
seek $file, 512, 0;
print {$file} substr $old_page, 512;
close $file or die "could not write $path: $!";
$node->recover;
is($node->session->value(<<'SQL'), 'torn page|a|1|1', 'a torn page is named, counted and repaired');
SELECT action, relation, torn_pages, (TABLE a) FROM walrec_recovery_trace, walrec_last_recovery
WHERE pass = 'redo'
SQL

Walrec::Histories::play($node, 'H1-on-disk');
is($node->last_recovery->{mode}, 'crash', 'a crash that leaves nothing to redo is still a crash');

my $session = $node->session;
$session->run('CREATE TABLE many AS SELECT generate_series(1, 30000) AS n; CHECKPOINT');
$session->run('BEGIN; UPDATE many SET n = 0');
Walrec::HistoryRun::flush_log($node->session);
$node->crash_and_restart(log_startup_progress_interval => '1ms');
like(slurp_file($node->logfile), qr/walrec $_ in progress: at \w+\/\w+/, "a long $_ logs progress")
  for qw(redo undo);
$recovery = $node->last_recovery;
is($node->session->value(<<'SQL'), '25000|25000', 'the trace is bounded for each pass');
SELECT count(*) FILTER (WHERE pass = 'redo'), count(*) FILTER (WHERE pass = 'undo')
FROM walrec_recovery_trace
SQL
my $steps = $recovery->{redo_applied} + $recovery->{redo_skipped} + $recovery->{clrs_written} + 1;
is($recovery->{trace_dropped}, $steps - 50_000, 'and says how much it left out');

$node->stop;
$node->recover('walrec.trace_recovery' => 'off');
is_deeply(
    [ @{ $node->last_recovery }{qw(mode redo_applied losers undo_done)} ],
    [ 'clean', 0, 0, 't' ],
    'a clean shutdown leaves nothing to do');
$session = $node->session;
$session->run('UPDATE many SET n = 0 WHERE n = 1');
$node->crash_and_restart('walrec.trace_recovery' => 'off');
is($node->session->value(<<'SQL'), '1|0', 'without the setting there are totals and no trace');
SELECT redo_applied, (SELECT count(*) FROM walrec_recovery_trace) FROM walrec_last_recovery
SQL

done_testing();
