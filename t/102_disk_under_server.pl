# The simulated disk under a server: safe settings survive it, and unsafe ones are caught.
# The tables are heap, whose needs are known.
use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::PowerCut;
use Walrec::Soak;

$ENV{WALREC_TEST_AM} = 'heap';

my $node = Walrec::Cluster->create(
    'main',
    checksums => 1,
    settings => { shared_buffers => '1MB', autovacuum => 'off', log_statement => 'none' });
my $disk = Walrec::PowerCut->attach($node);
$node->session->run(
    'CREATE TABLE t AS SELECT k, 0 AS n FROM generate_series(1, 50000) k; CHECKPOINT');

sub total { return $node->session->value('SELECT sum(n) FROM t'); }

$node->session->run('UPDATE t SET n = n + 1');
cmp_ok($disk->cut(seed => 1, odds => 'tear')->{writes_torn}, '>', 100, 'evicted pages are torn');
$node->recover;
is(total(), 50_000, 'full-page writes repair them');

$disk->fail(calls => 'grow', error => 'ENOSPC', path => 'base/*');
is($node->session->sqlstate('INSERT INTO t SELECT * FROM t'), '53100', 'the disk can fill up');
$disk->heal;
is($node->session->sqlstate('INSERT INTO t SELECT k, 0 FROM t'), '00000', 'and have space again');

$disk->fail(calls => 'sync', error => 'EIO', path => 'pg_wal/*');
like(
    $node->session->query('INSERT INTO t VALUES (0, 1)')->{error},
    qr/could not f\w*sync .*Input.output error|connection was lost/,
    'a failed sync fails the commit');
$disk->cut(seed => 1, odds => 'drop');
$node->recover;
is(total(), 50_000, 'and what it did not sync is lost');

$node->stop;
$node->recover(fsync => 'off');
$node->session->run('INSERT INTO t VALUES (0, 1)');
$disk->cut(seed => 1, odds => 'drop');
$node->recover;
is(total(), 50_000, 'with fsync off, an acknowledged commit is lost');

$node->stop;
$node->recover(full_page_writes => 'off');
$node->session->run('UPDATE t SET n = n + 1');
$disk->cut(seed => 1, odds => 'tear');
my $log_offset = -s $node->logfile;
ok(!$node->start(fail_ok => 1), 'with full_page_writes off, recovery fails');
ok($node->log_contains(qr/invalid page in block/, $log_offset), 'on a torn page');
$node->discard;

# The soak finds both by itself, and says how to do it again. Its seed passes with safe settings.
for my $setting (qw(fsync full_page_writes))
{
    my $outcome = Walrec::Soak::run(seed => 1, rounds => 40, settings => { $setting => 'off' });
    ok($outcome->{fault}, "the soak finds a fault with $setting off");
    note $outcome->{report};
    like(
        $outcome->{rerun},
        qr{scripts/soak --seed 1 --rounds \d+ --set $setting=off\z},
        'and prints the command');
    my ($kept) = $outcome->{report} =~ /^data directory: (.*)$/m;
    ok(-f "$kept/global/pg_control", 'and keeps the data directory');
}

done_testing();
