# The oracle notices each kind of fault that it is there for. The faults are staged
# on heap, where a table can stand in for the log.
use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Oracle;
use Walrec::Workload;
use Walrec::WorkloadRandom;

$ENV{WALREC_TEST_AM} = 'heap';

my $node = Walrec::Cluster->create('main', settings => { allow_in_place_tablespaces => 'on' });
my $table = Walrec::Workload::set_up($node, 1)->table('first');
my $session = $node->session;
my $random = Walrec::WorkloadRandom->new(1);

# What $check says after $sql; both are rolled back.
sub verdict
{
    my ($sql, $check) = @_;
    $session->run("BEGIN; $sql");
    my $complaint = eval { $check->(); 1 } ? 'sound' : $@;
    $session->run('ROLLBACK');
    return $complaint;
}

my $ONE_ROW = 'k = (SELECT min(k) FROM first)';
for (
    [ 'nothing', '', qr/\Asound\z/ ],
    [ 'a lost row', "DELETE FROM first WHERE $ONE_ROW", qr/differs in 1 rows:\n  missing/ ],
    [ 'a row too many', 'INSERT INTO first VALUES (9999, 0, 0)', qr/unexpected 9999:0:0:null/ ],
    [ 'a wrong value', "UPDATE first SET body = '!' WHERE $ONE_ROW", qr/differs in 2 rows/ ],
    [
        'a row twice',
        "ALTER TABLE first DROP CONSTRAINT first_pkey; "
          . "INSERT INTO first SELECT * FROM first WHERE $ONE_ROW",
        qr/differs in 1 rows:\n  unexpected/ ],
    [ 'a lost change of definition', 'ALTER TABLE first SET UNLOGGED', qr/definition differs/ ])
{
    my ($what, $sql, $expected) = @$_;
    like(verdict($sql, sub { $table->compare($session) }), $expected, "in a table: $what");
}

$session->run(<<'SQL');
DROP INDEX first_tag;
CREATE INDEX first_tag ON first (tag) WHERE k > 10;
UPDATE pg_index SET indpred = NULL WHERE indexrelid = 'first_tag'::regclass
SQL
like(
    verdict('', sub { $table->compare_through_indexes($node->session) }),
    qr/by bitmapscan where tag >= 0, differs/,
    'an index that lacks rows');

# Settles transactions 1, 2, ... in the given states, when only @$receipts are in the database.
sub settling
{
    my ($states, $receipts, %how) = @_;
    my $oracle = Walrec::Oracle->new('first');
    $oracle->table('first')->set(persistence => 'p');
    for my $state (@$states)
    {
        my $transaction = $oracle->begin;
        $oracle->advance($transaction, 'committing') if $state =~ /\Acommitted/;
        $oracle->advance($transaction, $state);
    }
    return verdict(join('', map { "INSERT INTO receipts VALUES ($_);" } @$receipts),
        sub { $oracle->settle($session, $random, %how) });
}

is(settling([qw(committed committing committing open committed_async)], [ 1, 2 ]),
    'sound', 'a commit in doubt may go either way, and the last asynchronous one may be lost');
like(settling(['committed'], []), qr/1 was committed but is now absent/, 'a lost commit');
like(settling(['prepared'], []), qr/1 was prepared but is now absent/, 'a lost PREPARE');
like(settling(['open'], [1]), qr/1 was open but is now committed/, 'a loser that stays');
like(settling(['aborted'], [1]), qr/1 was aborted but is now committed/, 'a rollback that stays');
like(settling([], [7]), qr/7 is committed, but should have left no trace/, 'a row that comes back');
like(
    settling([qw(committed_async committed)], [2]),
    qr/a later commit is there/,
    'a hole in the log');
like(
    settling(['committed_async'], [], clean => 1),
    qr/after a clean shutdown/,
    'a loss without a crash');

$session->run(<<'SQL');
CREATE TABLE staged_log (lsn pg_lsn, type text, undoes_lsn pg_lsn);
CREATE VIEW walrec_stats AS SELECT min(lsn) AS oldest_lsn FROM staged_log;
CREATE FUNCTION walrec_log(pg_lsn) RETURNS SETOF staged_log LANGUAGE sql
    AS 'SELECT * FROM staged_log WHERE lsn >= $1 ORDER BY lsn';
INSERT INTO staged_log VALUES ('0/1', 'UPDATE', NULL), ('0/2', 'CLR', '0/1')
SQL
my $oracle = Walrec::Oracle->new;
is($oracle->check_compensation($session), 1, 'a CLR is counted');
is($oracle->check_compensation($session), 0, 'once');
like(
    verdict(
        q{TRUNCATE staged_log; INSERT INTO staged_log VALUES ('0/3', 'CLR', '0/1')},
        sub { $oracle->check_compensation($session) }),
    qr{0/1 has two CLRs, at 0/2 and 0/3},
    'a second CLR, even after the first was discarded');
like(
    verdict(
        q{INSERT INTO staged_log VALUES ('0/3', 'CLR', '0/2')},
        sub { $oracle->check_compensation($session) }),
    qr{CLR at 0/2 is undone},
    'a CLR that is undone');

$node->stop;
done_testing();
