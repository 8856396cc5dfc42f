# The logging policies other than the default: force, redo only and undo only.
# The crashes are power cuts that lose every write that was not synced.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";
use Test::More;
use Walrec::Histories;
use Walrec::PowerCut;

Walrec::Cluster::require_walrec();
my $node = Walrec::Histories::create_cluster('main', shared_buffers => '2MB');
my $disk = Walrec::PowerCut->attach($node);
my $session;

sub cut_power
{
    $disk->cut(odds => 'drop', seed => 1);
    $node->recover;
    $session = $node->session;
    return;
}

sub end_of_log { return $session->value('SELECT insert_lsn FROM walrec_stats'); }

# The kinds of record that the statements log for rows: 'CLR update, UPDATE update'.
sub logged_by
{
    my (@statements) = @_;
    my $start = end_of_log();
    $session->run($_) for @statements;
    return $session->value(<<"SQL");
SELECT string_agg(DISTINCT type || ' ' || operation, ', ') FROM walrec_log_outline('$start')
SQL
}

# Force.
my $run = Walrec::Histories::play_steps(
    $node, 'a=0 b=0 c=0 d=0',
    'force1 w1(a,1) w1(b,1) c1 force3 w3(d,3) w2(c,2) c2 cut(drop)',
    disk => $disk);
is($run->values_now, 'a=1 b=1 c=2 d=0', 'force: the values');
is_deeply(
    [ $run->decisions('redo') ],
    [
        'UPDATE 1 a: pageLSN later', 'UPDATE 1 b: pageLSN later',
        'UPDATE 3 d: applied', 'UPDATE 2 c: applied'
    ],
    'redo applies nothing of a transaction that committed under force');

$run = Walrec::Histories::play_steps(
    $node, 'P0=0',
    'w2(P0,2) force1 w1(P0,1) c1 cut(drop)',
    disk => $disk);
is_deeply(
    [ $run->values_now, $run->decisions('redo'), $run->decisions('undo') ],
    [
        'P0=1', 'UPDATE 2 P0: pageLSN later', 'UPDATE 1 P0: pageLSN later',
        'UPDATE 2 P0: compensated', 'END 2: ended'
    ],
    "a forced page takes a loser's change to disk, and undo takes it back");

$session = $node->session;
$session->run('CREATE TABLE wide AS SELECT n, repeat($$x$$, 900) AS filler, 0 AS v '
      . 'FROM generate_series(1, 4000) n');
$session->run($_) for q{SELECT walrec_checkpoint('commit_consistent')},
  'SET walrec.commit_policy = force', 'UPDATE wide SET v = 1';
cut_power();
is($session->value('SELECT sum(v) FROM wide'), 4000, 'force, on a table twice the buffer pool');
is_deeply(
    [ @{ $node->last_recovery }{qw(redo_applied redo_skipped)} ],
    [ 0, 4000 ],
    'syncs the pages that were evicted too');

$node->arm_point('commit-after-force', 'crash');
$session->query('SET walrec.commit_policy = force; UPDATE wide SET v = 2 WHERE n <= 10');
$node->wait_for_exit;
cut_power();
is($session->value('SELECT sum(v) FROM wide'), 4000, 'a crash between force and commit is a loss');
is_deeply(
    [ @{ $node->last_recovery }{qw(redo_applied losers clrs_written)} ],
    [ 0, 1, 10 ],
    'that takes undo and no redo');

$session->run($_) for 'SET walrec.commit_policy = force',
  q{BEGIN; UPDATE wide SET v = 3 WHERE n = 1; PREPARE TRANSACTION 'forced'},
  q{COMMIT PREPARED 'forced'};
cut_power();
is($session->value('SELECT v FROM wide WHERE n = 1'), 3, 'a prepared transaction under force');
is($session->value(<<'SQL'), 'pageLSN later', 'has its page on disk as well');
SELECT action FROM walrec_recovery_trace WHERE pass = 'redo' ORDER BY step DESC LIMIT 1
SQL

# Redo only.
my $fill = 'INSERT INTO fresh SELECT generate_series(1, 500)';
my $create = 'CREATE TABLE fresh (n int)';
is(logged_by('CREATE TABLE loaded AS SELECT generate_series(1, 500) AS n'),
    'LOAD insert', 'CREATE TABLE AS is logged redo only');
is(logged_by("BEGIN; $create; $fill; ROLLBACK"),
    'LOAD insert', 'so is a new table, whose rollback writes no CLR');
is(logged_by("BEGIN; $create; SAVEPOINT s; $fill; ROLLBACK TO s; COMMIT"),
    'CLR insert, UPDATE insert', 'but not in a subtransaction that the file outlives');
is($session->value('SELECT count(*) FROM fresh'), 0, 'whose rows go');
is(logged_by($fill), 'UPDATE insert', 'nor in a later transaction');
is(logged_by("BEGIN; TRUNCATE fresh; $fill; $fill; ROLLBACK"),
    'LOAD insert', 'TRUNCATE makes a new file');
is(logged_by("BEGIN; SAVEPOINT s; TRUNCATE fresh; ROLLBACK TO s; $fill; ROLLBACK"),
    'CLR insert, UPDATE insert', 'unless it is rolled back');
is(logged_by($_), 'LOAD insert', "$_ fills its copy redo only")
  for 'VACUUM FULL fresh', 'ALTER TABLE fresh ALTER n TYPE bigint';

my $start = end_of_log();
$session->run('BEGIN; CREATE TABLE copied (n int)');
$session->run('COPY copied FROM STDIN', copy => join '', map { "$_\n" } 1 .. 500);
$session->run('COMMIT');
is($session->value("SELECT DISTINCT type FROM walrec_log('$start') WHERE operation = 'insert'"),
    'LOAD', 'and so does COPY into a new table');

my $loser = $node->session;
$loser->run("BEGIN; TRUNCATE fresh; $fill; $fill; CREATE TABLE lost AS TABLE loaded");
Walrec::HistoryRun::flush_log($session);
cut_power();
is($session->value(<<'SQL'), '500|500|500|', 'committed loads survive, and open ones are gone');
SELECT (SELECT count(*) FROM loaded), (SELECT count(*) FROM copied), (SELECT count(*) FROM fresh),
       to_regclass('lost')
SQL
is_deeply([ @{ $node->last_recovery }{qw(losers clrs_written)} ], [ 1, 0 ], 'without a CLR');

# Undo only. An insert has no before image, so the row's bytes show whether it has an after image.
my %logged_size;
for my $kind ('', 'UNLOGGED', 'TEMPORARY')
{
    my $table = lc($kind || 'permanent') . '_rows';
    $session->run("CREATE $kind TABLE $table (v int, filler text)");
    $start = end_of_log();
    $session->run("INSERT INTO $table VALUES (1, repeat('x', 1000))");
    $logged_size{$kind} =
      $session->value("SELECT size FROM walrec_log('$start') WHERE operation = 'insert'");
    next if !$kind;

    cmp_ok($logged_size{$kind}, '<', $logged_size{''} - 1000, "$kind: no after image is logged");
    is(logged_by("BEGIN; UPDATE $table SET v = 2; ROLLBACK"),
        'CLR update, UPDATE update', "$kind: a rollback writes CLRs");
    is($session->value("SELECT v FROM $table"), 1, "$kind: from the before images");
    is($session->value("SELECT * FROM walrec_dirty_pages WHERE relation = '$table'::regclass"),
        '', "$kind: its pages stay out of the dirty page table");
}

my $other = $node->session;
$other->run(q{SELECT walrec_checkpoint('commit_consistent')});
$session->run(join '; ', 'BEGIN',
    map { "UPDATE ${_}_rows SET v = 3" } qw(permanent unlogged temporary));
Walrec::HistoryRun::flush_log($other);
cut_power();
is($session->value(<<'SQL'), <<'TRACE' =~ s/\n\z//r, 'restart skips both kinds of table');
SELECT pass, action, relation = 'permanent_rows'::regclass IS TRUE FROM walrec_recovery_trace
WHERE pass <> 'analysis' ORDER BY step
SQL
redo|applied|t
undo|nothing to undo|f
undo|nothing to undo|f
undo|compensated|t
undo|ended|f
TRACE
is($session->value('SELECT v, (SELECT count(*) FROM unlogged_rows) FROM permanent_rows'),
    '1|0', 'and the unlogged one is empty');

$session->run('INSERT INTO unlogged_rows VALUES (1)');
$session->run('BEGIN; UPDATE unlogged_rows SET v = 2');
$node->stop;
$node->recover;
is($node->session->value('SELECT v FROM unlogged_rows'),
    1, 'after a clean shutdown it keeps its committed rows and no others');
$node->verify_ok;

done_testing();
