# Indexes that are built, rebuilt or checked while rows have several keys.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Entries qw(use_plan entry_count marked_rows plans_agree);
use Walrec::Trouble qw(grow_log);

Walrec::Cluster::require_walrec();
my $node = Walrec::Cluster->create(
    'main',
    replication => 'logical',
    settings => { autovacuum => 'off', 'walrec.indexed_in_place' => 'on' });
my ($s, $old, $writer) = map { $node->session } 1 .. 3;
$s->run('CREATE EXTENSION pageinspect');
my $SNAPSHOT = 'BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1';
my $KEYS = 'SELECT v FROM t WHERE v > 0';

sub fresh_table
{
    my ($index) = @_;
    $s->run(<<"SQL");
DROP TABLE IF EXISTS t;
CREATE TABLE t (id int PRIMARY KEY, v int) WITH (parallel_workers = 1);
INSERT INTO t VALUES (1, 1), (2, 2), (3, 3);
CREATE INDEX t_v ON t $index;
SQL
    return;
}

sub faults { return $s->value(q{SELECT slot, fault FROM walrec_verify('t')}); }

# The server lets every snapshot use a rebuilt index.
for my $index ('(v)', '(v) WHERE v > 0', 'USING brin (v)')
{
    for my $rebuild (
        'SET max_parallel_maintenance_workers = 0; REINDEX INDEX t_v',
        'RESET max_parallel_maintenance_workers; REINDEX INDEX t_v',
        'VACUUM FULL t', $index eq '(v)' ? 'CLUSTER t USING t_v' : ())
    {
        fresh_table($index);
        $old->run($SNAPSHOT);
        $s->run($_)
          for 'UPDATE t SET v = -v', 'UPDATE t SET v = 1 WHERE id = 1',
          'UPDATE t SET v = -1 WHERE id = 1', 'DELETE FROM t WHERE id = 3', split /; /, $rebuild;
        plans_agree($old, $KEYS, "1\n2\n3", "an old snapshot after $rebuild, on $index");
        $node->verify_ok('the index is sound');
        $old->run('COMMIT');
    }
}

# A BRIN range is summarized while an update is running, which is then undone.
fresh_table('USING brin (v)');
$s->run(q{SELECT brin_desummarize_range('t_v', 0)});
$writer->run('BEGIN; UPDATE t SET v = v + 100');
is($s->value(q{SELECT brin_summarize_new_values('t_v')}), 1, 'a range is summarized');
$writer->run('ROLLBACK');
plans_agree($s, 'SELECT v FROM t WHERE v < 50', "1\n2\n3", 'with the values that undo restores');

# While a concurrent build waits, a change of its key moves the row, and other changes do not.
fresh_table('(v)');
$s->run('ALTER TABLE t ADD w int DEFAULT 1; CREATE INDEX t_w ON t (w)');
$old->run($SNAPSHOT);
$writer->submit('REINDEX INDEX CONCURRENTLY t_v');
ok($writer->blocks, 'a concurrent rebuild waits for an old snapshot');
is($s->value('UPDATE t SET w = w + 1 WHERE id = 1 RETURNING ctid'), '(0,1)', 'another key stays');
is($s->value('UPDATE t SET v = 20 WHERE id = 2 RETURNING ctid'), '(0,4)', 'its own key moves');
$old->run('COMMIT');
is($writer->result->{tag}, 'REINDEX', 'it ends');
is($s->value('UPDATE t SET v = 30 WHERE id = 3 RETURNING ctid'), '(0,3)', 'then that stays too');
plans_agree($s, $KEYS, "1\n20\n30", 'the new index has every row');

# amcheck has looked at uniqueness since PostgreSQL 17. It takes any visible row for its entry's.
$old->run($SNAPSHOT);
$s->run('UPDATE t SET v = 7, w = 7');
my $unique = $node->pg_version >= 17 ? ', checkunique => true' : '';
for my $check ("bt_index_check(index, true$unique)",
    "bt_index_parent_check(index, true, true$unique)")
{
    is($s->sqlstate("SELECT $check FROM unnest('{t_pkey,t_v,t_w}'::regclass[]) index"),
        '00000', "$check raises no alarm");
}
$old->run('COMMIT');

# Faults for walrec_verify, made by showing it one index's file as another's.
sub swap_files
{
    $s->run(<<'SQL');
UPDATE pg_class c SET relfilenode = other.relfilenode FROM pg_class other
WHERE (c.relname, other.relname) IN (('t_v', 't_w'), ('t_w', 't_v'))
SQL
    return;
}

fresh_table('(v)');
$s->run('ALTER TABLE t ADD w int; UPDATE t SET w = v; UPDATE t SET w = 9 WHERE id = 2');
$s->run('CREATE INDEX t_w ON t (w)');
swap_files();
my $both = join "\n", map { qq{2|row has $_ in index "%1\$s"} } 'no entry',
  'no mark, but a stale entry';
is( faults(),
    join("\n", map { sprintf $both, $_ } qw(t_v t_w)),
    'walrec_verify finds a missing entry, and a stale one without a mark');

fresh_table('(v)');
$s->run('ALTER TABLE t ADD w int; UPDATE t SET w = v; UPDATE t SET w = 9 WHERE id = 2');
$s->run('CREATE INDEX t_w ON t (w)');
$old->run($SNAPSHOT);
$s->run('UPDATE t SET v = 7, w = 7 WHERE id = 2');
swap_files();
is( faults(),
    join("\n", map { qq{2|older version of the row has no entry in index "$_"} } qw(t_v t_w)),
    'and a missing entry that only an old snapshot needs');
$old->run('COMMIT');

# Logical apply updates in place too, and finds marked rows through an index.
fresh_table('(v)');
$s->run($_) for 'CREATE DATABASE replica', 'CREATE PUBLICATION changes FOR TABLE t',
  q{SELECT pg_create_logical_replication_slot('changes', 'pgoutput')};
my $replica = $node->session(dbname => 'replica');
my $source = Walrec::Cluster::quote($node->connstr('postgres'));
$replica->run($_)
  for 'CREATE TABLE t (id int PRIMARY KEY, v int); CREATE INDEX ON t (v)',
  "CREATE SUBSCRIPTION changes CONNECTION $source PUBLICATION changes WITH (create_slot = off)";
$replica->poll_until(q{SELECT srsubstate = 'r' FROM pg_subscription_rel});
$s->run('UPDATE t SET v = v + 10') for 1 .. 2;
$replica->poll_until('SELECT min(v) = 21 FROM t');

# From PostgreSQL 16 on, a table without a key has its rows looked up in any B-tree.
if ($node->pg_version >= 16)
{
    $replica->run('ALTER TABLE t DROP CONSTRAINT t_pkey, REPLICA IDENTITY FULL');
    $s->run('ALTER TABLE t REPLICA IDENTITY FULL');
}
$s->run($_) for 'UPDATE t SET v = v - 10', 'UPDATE t SET v = 1 WHERE id = 3';
$replica->poll_until('SELECT min(v) = 1 FROM t');
is($replica->value('SELECT max(ctid) FROM t'), '(0,3)', 'logical apply keeps rows in place');
plans_agree($replica, $KEYS, "11\n12\n1", 'and its index right');
$replica->run('DROP SUBSCRIPTION changes');

# An old snapshot must hear that it is too old, and not simply miss the row.
fresh_table('(v)');
$old->run($SNAPSHOT);
$s->run($_)
  for 'UPDATE t SET v = -v', 'ALTER SYSTEM SET walrec.max_log_size = 1', 'SELECT pg_reload_conf()';
my $updated = $node->stats->{insert_lsn};
grow_log($s, 10);
$s->poll_until(
    "SELECT walrec_checkpoint() IS NOT NULL AND oldest_lsn > '$updated' FROM walrec_stats");
is($s->sqlstate($_), '55000', "$_ refuses while needed versions are lost")
  for 'REINDEX INDEX t_v', 'VACUUM FULL t';
$s->run('VACUUM t');
use_plan($old, 'index');
is($old->sqlstate($KEYS), '72000', 'VACUUM has kept their entries');
$old->run('ROLLBACK');
is($s->sqlstate('REINDEX INDEX t_v'), '00000', 'once the snapshot is gone, REINDEX works');

done_testing();
