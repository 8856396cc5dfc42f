# pgbench with a large transaction left open survives kill -9 at a random moment.
#
# WALREC_PGBENCH_ROUNDS rounds (default 1) run with data checksums, and as many without.
use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use IPC::Run ();
use PostgreSQL::Test::Utils;
use Test::More;
use Time::HiRes qw(sleep);
use Walrec::Cluster;
use Walrec::Trouble qw(flush_wal);
use Walrec::WorkloadRandom;

my $ROUNDS = $ENV{WALREC_PGBENCH_ROUNDS} // 1;
my $SEED = $ENV{WALREC_PGBENCH_SEED} // 1;
BAIL_OUT('WALREC_PGBENCH_ROUNDS must be a positive whole number') if $ROUNDS !~ /\A[1-9]\d*\z/;

my $SCALE = 10;
my $ACCOUNTS = 100_000 * $SCALE;
my $CLIENTS = 8;
my $OPEN_ROWS = 200_000;

# TPC-B, except that it stays off the rows of the open transaction, which are every fifth one and
# so share its pages, and that each history row says which client made it.
my $script = PostgreSQL::Test::Utils::tempdir . '/transfer.sql';
append_to_file($script, <<"SQL");
\\set aid random(0, $OPEN_ROWS - 1) * 5 + random(1, 4)
\\set bid random(1, $SCALE)
\\set tid random(1, 10 * $SCALE)
\\set delta random(-5000, 5000)
BEGIN;
UPDATE pgbench_accounts SET abalance = abalance + :delta WHERE aid = :aid;
SELECT abalance FROM pgbench_accounts WHERE aid = :aid;
UPDATE pgbench_tellers SET tbalance = tbalance + :delta WHERE tid = :tid;
UPDATE pgbench_branches SET bbalance = bbalance + :delta WHERE bid = :bid;
INSERT INTO pgbench_history VALUES (:tid, :bid, :aid, :delta, now(), :round || '/' || :client_id);
END;
SQL

# Returns how many commits each client saw acknowledged, from pgbench's own log.
sub run_until_killed
{
    my ($node, $round, $random) = @_;
    my $logs = PostgreSQL::Test::Utils::tempdir;
    my $pgbench = IPC::Run::start(
        [
            'pgbench', '--no-vacuum',
            "--client=$CLIENTS", '--time=3600',
            "--file=$script", "--define=round=$round",
            '--log', "--log-prefix=$logs/log",
            '--random-seed=' . $random->below(2**31), $node->connstr('postgres') ],
        '>&',
        "$logs/output");

    my $open = $node->session;
    my $update =
      $open->run('BEGIN; UPDATE pgbench_accounts SET abalance = abalance + 1 WHERE aid % 5 = 0');
    is($update->{tag}, "UPDATE $OPEN_ROWS", 'a large update is left open');
    flush_wal($node);
    $node->session->poll_until(
        "SELECT count(DISTINCT filler) = $CLIENTS FROM pgbench_history WHERE filler LIKE '$round/%'"
    );
    sleep 0.1 + $random->below(2000) / 1000;
    $node->crash;
    $pgbench->finish;

    my @acknowledged = (0) x $CLIENTS;
    $acknowledged[$_]++ for map { slurp_file($_) =~ /^(\d+) \d+ \d+ /mg } glob "$logs/log.*";
    return @acknowledged;
}

sub check_commits
{
    my ($session, $round, @acknowledged) = @_;
    my %found = map { @$_ } @{ $session->rows(<<"SQL") };
SELECT split_part(filler, '/', 2), count(*) FROM pgbench_history
WHERE filler LIKE '$round/%' GROUP BY 1
SQL
    my @unacknowledged = map { ($found{$_} // 0) - $acknowledged[$_] } 0 .. $CLIENTS - 1;
    like(
        "@unacknowledged",
        qr/\A[01](?: [01])*\z/,
        "each client has its acknowledged commits (@acknowledged) and at most one more");
    return;
}

sub check_balances
{
    my ($session) = @_;
    for ([qw(accounts aid abalance)], [qw(tellers tid tbalance)], [qw(branches bid bbalance)])
    {
        my ($table, $key, $balance) = @$_;
        is($session->value(<<"SQL"), 0, "every balance of the $table is the sum of its history");
SELECT count(*)
FROM (SELECT $key, $balance FROM pgbench_$table WHERE $balance <> 0) AS balances
FULL JOIN (SELECT $key, sum(delta) FROM pgbench_history GROUP BY 1) AS history USING ($key)
WHERE coalesce($balance, 0) <> coalesce(sum, 0)
SQL
    }
    is(
        $session->value(
                'SELECT count(*), count(*) FILTER (WHERE aid % 5 = 0 AND abalance <> 0) '
              . 'FROM pgbench_accounts'),
        "$ACCOUNTS|0",
        'all accounts are there, and the open transaction is gone');
    return;
}

sub check_recovery
{
    my ($node) = @_;
    my $recovery = $node->last_recovery;
    cmp_ok($recovery->{redo_applied}, '>', 0, 'records were redone');
    cmp_ok($recovery->{losers}, '>=', 1, 'there was a loser');
    cmp_ok($recovery->{clrs_written}, '>=', $OPEN_ROWS, 'each of its updates got a CLR');
    return;
}

for my $checksums (0, 1)
{
    my $node = Walrec::Cluster->create(
        "checksums_$checksums",
        checksums => $checksums,
        settings => { shared_buffers => '8MB', log_statement => 'none', jit => 'off' });
    $node->command_ok([ qw(pgbench --initialize --quiet), "--scale=$SCALE" ], 'pgbench -i');

    for my $round (1 .. $ROUNDS)
    {
        note "seed $SEED, checksums $checksums, round $round";
        my $random = Walrec::WorkloadRandom->new($SEED, $checksums, $round);
        my @acknowledged = run_until_killed($node, $round, $random);
        $node->recover;
        my $session = $node->session;
        check_commits($session, $round, @acknowledged);
        check_balances($session);
        check_recovery($node) if Walrec::Cluster::is_walrec();
        $node->verify_ok("after round $round", 'postgres');
    }
    $node->stop;
    $node->clean_node if PostgreSQL::Test::Utils::all_tests_passing();
}

done_testing();
