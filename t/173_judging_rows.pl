# A backend remembers its walks along chains, its commands, and which writers were open. What it
# remembers must never change an answer, and must spare it the work.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;

my $node = Walrec::Cluster->create(
    'main',
    test_points => 1,
    settings => { autovacuum => 'off', enable_seqscan => 'off', max_connections => 60 });
my ($s, $writer, $reader, $old) = map { $node->session } 1 .. 4;
$s->run(<<'SQL');
CREATE TABLE hot (id int PRIMARY KEY, n int, pad text);
INSERT INTO hot VALUES (1, 0, '');
CREATE TABLE child (hot int REFERENCES hot);
CREATE PROCEDURE bump(times int, commits bool = false) LANGUAGE plpgsql AS $$
BEGIN
    FOR i IN 1..times LOOP
        UPDATE hot SET n = n + 1, pad = repeat('p', (n + 1) % 7) WHERE id = 1;
        IF commits THEN COMMIT; END IF;
    END LOOP;
END $$;
SQL

my $READ = 'SELECT n FROM hot WHERE id = 1 AND length(pad) = n % 7';

# Twice, so that the second read can take the first one's shortcut.
sub reads
{
    my ($session, $n, $name) = @_;
    return is(join(' ', map { $session->value($READ) } 1 .. 2), "$n $n", $name);
}

subtest 'behind an open writer' => sub {
    $writer->run('BEGIN; CALL bump(50); SAVEPOINT half; CALL bump(50)');
    reads($reader, 0, 'the committed version');
    $writer->run('CALL bump(20)');
    reads($reader, 0, 'as the chain grows');
    is($reader->sqlstate('INSERT INTO child VALUES (1)'), '00000', 'a key check passes');
    is($reader->sqlstate("$READ FOR SHARE NOWAIT"), '55P03', 'a lock does not');
    $writer->run('ROLLBACK TO half; CALL bump(3)');
    reads($reader, 0, 'after a partial rollback');
    $writer->run('COMMIT');
    reads($reader, 53, 'after the commit');
};

subtest 'snapshots of several ages in one backend' => sub {
    $old->run('BEGIN');
    for my $age (0 .. 3)
    {
        $old->run("DECLARE c$age SCROLL CURSOR FOR $READ");
        $writer->run('CALL bump(30, true)');
    }
    for my $age (4 .. 6)
    {
        $old->run("DECLARE c$age SCROLL CURSOR FOR $READ; CALL bump(30)");
    }
    is($old->value("FETCH FIRST FROM c$_"), 53 + 30 * $_, "cursor $_") for 0, 3, 6, 1, 4, 0, 5, 2;
    $old->run('ROLLBACK');
    reads($old, 173, 'after our own rollback');
};

subtest 'locks under an old snapshot' => sub {
    $old->run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1; SAVEPOINT start');
    $writer->run('CALL bump(40, true)');
    reads($old, 173, 'the old version');
    is($old->value("$READ FOR KEY SHARE"), 173, 'KEY SHARE gets past the updates');
    is($old->sqlstate("$READ FOR SHARE"), '40001', 'SHARE does not');
    $old->run('ROLLBACK TO start');

    $writer->run("BEGIN; $READ FOR UPDATE; CALL bump(1); COMMIT");
    $writer->run('CALL bump(40, true)');
    reads($old, 173, 'still the old version');
    is($old->sqlstate("$READ FOR KEY SHARE"), '40001', 'a key lock in mid-chain is not skipped');
    $old->run('ROLLBACK');
};

subtest 'SERIALIZABLE hears of every writer' => sub {
    $s->run('CREATE TABLE note (n int); INSERT INTO note VALUES (0)');
    my $lender = $node->session;
    $lender->run('BEGIN ISOLATION LEVEL SERIALIZABLE');
    my $snapshot = $lender->value('SELECT pg_export_snapshot()');
    $writer->run('CALL bump(20, true)');
    $writer->run('BEGIN ISOLATION LEVEL SERIALIZABLE; TABLE note; CALL bump(1); COMMIT');
    $writer->run('CALL bump(20, true)');
    for my $level ('REPEATABLE READ', 'SERIALIZABLE', 'SERIALIZABLE')
    {
        $old->run("BEGIN ISOLATION LEVEL $level; SET TRANSACTION SNAPSHOT '$snapshot'");
        reads($old, 254, "$level reads");
        is( $old->sqlstate('UPDATE note SET n = 1'),
            $level eq 'SERIALIZABLE' ? '40001' : '00000',
            'and writes what a writer in mid-chain has read');
        $old->run('ROLLBACK');
    }
    $lender->disconnect;
} if Walrec::Cluster::is_walrec();

subtest 'our own commands' => sub {
    $s->run('CREATE TABLE own (n int); BEGIN');
    for my $n (0 .. 99)
    {
        $s->run("DECLARE c$n CURSOR FOR SELECT count(*) FROM own; INSERT INTO own VALUES ($n)");
    }
    is(join(' ', map { $s->value("FETCH c$_") } 0 .. 99), "@{[ 0 .. 99 ]}",
        'each cursor has its own');
    is($s->value('SELECT count(DISTINCT cmin::text) FROM own'), 100, 'cmin can be asked for');
    $s->run('COMMIT');
};

subtest 'xmax of locked rows' => sub {
    $s->run('CREATE VIEW locked AS SELECT n, xmax AS locker FROM own');
    my $xid = $writer->value('BEGIN; SELECT FROM own FOR SHARE; SELECT pg_current_xact_id()::xid');
    is($s->value('SELECT sum(n) FROM own'), 4950, 'a plain scan') for 1 .. 2;
    is($s->value("SELECT count(*) FROM own WHERE xmax = '$xid'"), 100, 'one that names xmax');
    is($s->value("SELECT count(*) FROM locked WHERE locker = '$xid'"), 100, 'through a view');
    $writer->run('COMMIT');
};

subtest 'above an idle writer' => sub {
    plan skip_all => 'needs walrec tables' if !Walrec::Cluster::is_walrec();
    $s->run(<<'SQL');
CREATE TABLE many (id int PRIMARY KEY, v int);
INSERT INTO many SELECT i, 0 FROM generate_series(1, 3000) i;
SQL
    $old->run('BEGIN; INSERT INTO own VALUES (0)');
    $s->run(<<'SQL');
DO $$ BEGIN
    SET synchronous_commit = off;
    FOR i IN 1..3000 LOOP UPDATE many SET v = 1 WHERE id = i; COMMIT; END LOOP;
END $$
SQL
    my $SUM = 'SELECT sum(v) FROM many';
    my $lookups = sub {
        $reader->run('SELECT pg_stat_force_next_flush()');
        return $reader->value(
            q{SELECT blks_hit + blks_read FROM pg_stat_slru WHERE name IN ('Xact', 'transaction')});
    };
    $_->run('SELECT pg_stat_force_next_flush()') for $s, $writer;
    my $before = $lookups->();
    is($reader->value($SUM), 3000, 'committed rows are seen');
    cmp_ok($lookups->() - $before, '<', 500, 'with few questions to pg_xact');

    # These writers have ended for the server, but their versions are still on the pages.
    my %ABORTS = (
        'a transaction' => [ 'BEGIN', 'ROLLBACK' ],
        'a subtransaction' =>
          [ 'BEGIN; INSERT INTO own VALUES (0); SAVEPOINT a', 'ROLLBACK TO a' ]);
    for my $idlers (0, 40)
    {
        my @idle = map { $node->session } 1 .. $idlers;
        $_->run('BEGIN; INSERT INTO own VALUES (0)') for @idle;
        for my $name (sort keys %ABORTS)
        {
            $writer->run("$ABORTS{$name}[0]; UPDATE many SET v = 2 WHERE id <= 900");
            $node->arm_point('rollback-after-clr', 'wait');
            $writer->submit($ABORTS{$name}[1]);
            $node->wait_at_point('rollback-after-clr');
            $s->run('SELECT txid_current()');
            is($reader->value($SUM), 3000, "$name in mid-undo is not, with $idlers more writers");
            $node->release_point('rollback-after-clr');
            $writer->result;
            $writer->run('ROLLBACK');
        }
        $_->disconnect for @idle;
    }
    $old->run('ROLLBACK');
};

done_testing();
