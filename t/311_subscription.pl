# walrec tables as publisher and as subscriber. Apply looks rows up with no snapshot of its own.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn open_transaction prepare_transaction digest ledger_ok);

my $publisher = Walrec::Cluster->create(
    'publisher',
    replication => 'logical',
    settings => { logical_decoding_work_mem => '64kB' });
my $subscriber = Walrec::Cluster->create('subscriber');
my ($source, $target) = map { $_->session } $publisher, $subscriber;
create_ledger($_) for $publisher, $subscriber;
$target->run('TRUNCATE accounts, twin');

# No key, so apply scans for the whole old row; and each side has a heap table facing the other's.
$_->run('CREATE TABLE keyless (a int, b text); ALTER TABLE keyless REPLICA IDENTITY FULL')
  for $source, $target;
$source->run('CREATE TABLE from_heap (id int PRIMARY KEY, v int) USING heap');
$target->run('CREATE TABLE from_heap (id int PRIMARY KEY, v int)');
$source->run('CREATE TABLE to_heap (id int PRIMARY KEY, v int)');
$target->run('CREATE TABLE to_heap (id int PRIMARY KEY, v int) USING heap');
$target->run(<<'SQL');
CREATE TABLE audit (n serial, change text);
CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO public.audit (change) VALUES (concat(OLD, '>', NEW));
  RETURN NULL;
END $$;
CREATE TRIGGER audit AFTER UPDATE OR DELETE ON from_heap FOR EACH ROW EXECUTE FUNCTION audit();
ALTER TABLE from_heap ENABLE ALWAYS TRIGGER audit;
SQL

churn($publisher, 50);
$source->run('CREATE PUBLICATION everything FOR ALL TABLES');
$target->run('CREATE SUBSCRIPTION everything CONNECTION '
      . Walrec::Cluster::quote($publisher->connstr . ' dbname=postgres')
      . ' PUBLICATION everything WITH (streaming = on, two_phase = on)');
$target->poll_until(q{SELECT subtwophasestate = 'e' FROM pg_subscription});

# Commits are applied in order, so a marker row shows that all before it has arrived.
my $marker = 1000;

sub catch_up
{
    $source->run('INSERT INTO to_heap VALUES (' . ++$marker . ')');
    $subscriber->session->poll_until("SELECT count(*) = 1 FROM to_heap WHERE id = $marker");
    return;
}

catch_up();
ledger_ok($subscriber, digest($publisher), 'after the initial copy');

churn($publisher, 200);
$source->run(<<'SQL');
INSERT INTO keyless VALUES (1, 'same'), (1, 'same'), (2, NULL);
UPDATE keyless SET a = a + 10;
UPDATE keyless SET b = 'set' WHERE b IS NULL;
DELETE FROM keyless WHERE ctid = (SELECT ctid FROM keyless WHERE a = 11 LIMIT 1);
INSERT INTO from_heap VALUES (1, 0), (2, 0);
INSERT INTO to_heap VALUES (1, 0);
COMMIT;
UPDATE from_heap SET v = 1 WHERE id = 1;
UPDATE from_heap SET v = 2 WHERE id = 1;
DELETE FROM from_heap WHERE id = 1;
UPDATE to_heap SET v = 3 WHERE id = 1;
SQL
catch_up();
is($target->value('SELECT * FROM keyless ORDER BY a'), "11|same\n12|set", 'rows without a key');
is($target->value('SELECT v FROM to_heap WHERE id = 1'), 3, 'a heap subscriber');
is(
    $target->value(q{SELECT string_agg(change, ' ' ORDER BY n) FROM audit}),
    '(1,0)>(1,1) (1,1)>(1,2) (1,2)>',
    'triggers on the subscriber see each OLD and NEW');

# Apply waits for a local writer and then works on the version that it left.
$target->run('BEGIN; UPDATE from_heap SET v = 50 WHERE id = 2');
$source->run('UPDATE from_heap SET v = 60 WHERE id = 2');
$subscriber->session->poll_until('SELECT count(*) > 0 FROM pg_locks WHERE NOT granted');
$target->run('COMMIT');
catch_up();
is($target->value('SELECT change FROM audit ORDER BY n DESC LIMIT 1'),
    '(2,50)>(2,60)', 'apply follows a local update');

# These are large enough to be streamed before they end.
open_transaction($publisher, 1)->run('ROLLBACK');
open_transaction($publisher, 1)->run('ROLLBACK TO s; COMMIT');
prepare_transaction($publisher, 2, 'both_sides');
catch_up();
is($target->value('SELECT count(*) FROM pg_prepared_xacts'), 1, 'the subscriber has prepared too');
$subscriber->crash_and_restart;
ledger_ok($subscriber, digest($publisher), 'after streamed transactions and a crash');

$source->run(q{COMMIT PREPARED 'both_sides'});
$source->run('TRUNCATE keyless');
catch_up();
ledger_ok($subscriber, digest($publisher), 'after COMMIT PREPARED');
is($subscriber->session->value('SELECT count(*) FROM keyless'), 0, 'TRUNCATE arrives');

done_testing();
