# History holds back no xid, so it must answer for transactions that pg_xact has forgotten.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Past qw(history_cluster remember rows_of commit as_of_ok changes_ok);
use Walrec::Trouble qw(skip_xids);

my $node = history_cluster('main');
my $s = $node->session;
$s->run('CREATE TABLE t (id int PRIMARY KEY, v int)');
$s->run('INSERT INTO t SELECT i, 0 FROM generate_series(1, 9) i');
my $before = remember($s, 't');
$s->run('BEGIN; UPDATE t SET v = -1; DELETE FROM t WHERE id = 1; ROLLBACK');
my $xid = commit($s, <<'SQL');
UPDATE t SET v = 1 WHERE id < 5; DELETE FROM t WHERE id = 5; UPDATE t SET id = 60 WHERE id = 6;
SAVEPOINT s; DELETE FROM t WHERE id = 7; UPDATE t SET v = -2; ROLLBACK TO s; RELEASE s
SQL
my $aborted = $s->value('BEGIN; UPDATE t SET v = -3; SELECT pg_current_xact_id()::xid; ROLLBACK');
my $after = remember($s, 't');

skip_xids($node, 50_000_000);
$s = $node->session;
is($s->value("SELECT pg_xact_status('$xid') IS NULL"), 't', 'pg_xact has been truncated');
as_of_ok($s, $_, 'without pg_xact') for $before, $after;
changes_ok($s, $before, $after, 'without pg_xact');
isnt($s->sqlstate("SELECT walrec_revert('$aborted')"), '00000', 'a rollback cannot be reverted');
$s->run("SELECT walrec_revert('$xid')");
is_deeply(rows_of($s, 't'), $before->{rows}{t}, 'a commit can');
$node->verify_ok;

done_testing();
