# Many quick updates among few keys, with rollbacks, pruning, VACUUM and rebuilds. Under each
# snapshot, every plan must find the same rows. WALREC_STRESS_TRANSACTIONS makes the run longer.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;

Walrec::Cluster::require_walrec();
my $node = Walrec::Cluster->create('main',
    settings => { autovacuum => 'off', jit => 'off', log_statement => 'none' });
my $s = $node->session;
$s->run(<<'SQL');
CREATE TABLE t (id int PRIMARY KEY, few int, many int, amount numeric) WITH (fillfactor = 50);
INSERT INTO t SELECT i, i % 4, i, i % 7 FROM generate_series(1, 200) i;
CREATE INDEX t_few ON t (few);
CREATE INDEX t_many ON t (many DESC);
CREATE INDEX t_amount ON t (amount);
CREATE INDEX t_rest ON t ((many % 10));
CREATE INDEX t_waiting ON t (id) WHERE few = 0;

CREATE FUNCTION answer(question text, scans text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    result text;
BEGIN
    PERFORM set_config('enable_' || scan, (scan = ANY (string_to_array(scans, ' ')))::text, true)
    FROM unnest('{seqscan,indexscan,indexonlyscan,bitmapscan}'::text[]) scan;
    EXECUTE format('SELECT array_agg(r::text ORDER BY r::text) FROM (%s) r', question) INTO result;
    RETURN coalesce(result, '');
END $$;

CREATE FUNCTION compare_plans(choice int) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    question text := (ARRAY[
        'SELECT few FROM t WHERE few < 2', 'SELECT many FROM t WHERE many > 100',
        'SELECT amount FROM t WHERE amount < 4', 'SELECT id FROM t WHERE many % 10 < 5',
        'SELECT id FROM t WHERE few = 0'])[choice];
    expected text := answer(question, 'seqscan');
    scans text;
BEGIN
    FOREACH scans IN ARRAY '{indexscan,indexscan indexonlyscan,bitmapscan}'::text[] LOOP
        IF answer(question, scans) <> expected THEN
            RAISE 'by %, other rows for: %', scans, question;
        END IF;
    END LOOP;
END $$;
SQL

# Half of the updates go to five rows. No transaction changes two, so none can deadlock.
my $UPDATE = <<'SQL';
\set id random(1, CASE WHEN random(0, 1) = 0 THEN 5 ELSE 200 END)
\set few random(0, 3)
\set many random(1, 2000)
\set scale random(0, 40) / 40
BEGIN;
UPDATE t SET few = :few, amount = round(:many % 7, :scale) WHERE id = :id;
SAVEPOINT s;
UPDATE t SET many = :many WHERE id = :id;
\if :many % 5 = 0
ROLLBACK TO s;
\endif
\if :many % 7 = 0
ROLLBACK;
\else
COMMIT;
\endif
SQL
my $READ = <<'SQL';
\set choice random(1, 5)
BEGIN ISOLATION LEVEL REPEATABLE READ;
SELECT compare_plans(:choice);
COMMIT;
SQL
my $VERIFY = q{SELECT fault::int FROM walrec_verify('t')};

my $transactions = $ENV{WALREC_STRESS_TRANSACTIONS} || 3000;
$node->pgbench(
    '--no-vacuum --client=5 --transactions=' . int($transactions / 5),
    0,
    [qr/number of failed transactions: 0 /],
    [qr/\A\z/],
    'no plan differs from a sequential scan',
    {
        'update@400' => $UPDATE,
        'read@80' => $READ,
        'vacuum@15' => 'VACUUM t',
        'verify@3' => $VERIFY,
        'reindex@1' => 'REINDEX INDEX t_many'
    });

my $in_place = $s->value('SELECT new_keys FROM walrec_indexed_updates');
note "$in_place updates stayed in place with new keys";
cmp_ok($in_place, '>', $transactions, 'most updates stayed in place');
$node->verify_ok('afterwards');

done_testing();
