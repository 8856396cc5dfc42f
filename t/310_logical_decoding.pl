# Each output plugin gives for a walrec table exactly what it gives for a heap table. The same
# statements run in two databases; none changes several rows in an order that could differ.
# Debian modules: wal2json

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;

my $node = Walrec::Cluster->create(
    'main',
    replication => 'logical',
    settings => { logical_decoding_work_mem => '64kB', max_replication_slots => 10 });
my $admin = $node->session;
my $libraries = $admin->value(q{SELECT setting FROM pg_config WHERE name = 'PKGLIBDIR'});

my %options = (
    test_decoding => q{'include-xids', '0', 'skip-empty-xacts', '1'},
    wal2json => q{'format-version', '2', 'include-transaction', '0'},
    pgoutput => q{'proto_version', '3', 'publication_names', 'everything', 'two_phase', 'on'});
my @plugins = grep { -f "$libraries/$_.so" } sort keys %options;
diag("$_ is not installed, and so is not tested") for grep { !-f "$libraries/$_.so" } keys %options;

# Newer minor releases load only the plugins that this setting names.
if ($admin->value(q{SELECT current_setting('output_plugin_libraries', true) IS NOT NULL}) eq 't')
{
    $node->configure(output_plugin_libraries => join ', ', @plugins);
    $node->restart;
    $admin = $node->session;
}

my %identities = (
    by_key => 'DEFAULT',
    by_index => 'USING INDEX by_index_code_key',
    by_row => 'FULL',
    by_nothing => 'NOTHING');

# '@' stands for the table.
my @statements = split /\n/, <<'SQL';
INSERT INTO @ VALUES (1, 'a', 0, 'a'), (2, 'b', NULL, repeat('toasted', 1000)), (3, 'c', 0, NULL)
UPDATE @ SET v = 1 WHERE id = 1
UPDATE @ SET v = v WHERE id = 1
UPDATE @ SET v = 1 WHERE id = 2
UPDATE @ SET big = repeat('replaced', 1000) WHERE id = 2
UPDATE @ SET id = 20 WHERE id = 2
UPDATE @ SET code = 'bb' WHERE id = 20
UPDATE @ SET code = repeat('key', 800) WHERE id = 3
UPDATE @ SET v = 3 WHERE id = 3
UPDATE @ SET big = repeat('g', 1500) WHERE id = 1
SELECT FROM @ FOR UPDATE
DELETE FROM @ WHERE id = 20
DELETE FROM @ WHERE id = 3
BEGIN; UPDATE @ SET v = -1 WHERE id = 1; INSERT INTO @ VALUES (9, 'lost'); ROLLBACK
BEGIN; INSERT INTO @ VALUES (4, 'd'); SAVEPOINT s; UPDATE @ SET v = -1 WHERE id = 4
DELETE FROM @ WHERE id = 1; ROLLBACK TO s; UPDATE @ SET v = 4 WHERE id = 4; RELEASE s; COMMIT
INSERT INTO @ VALUES (5, 'e', 0, repeat('speculative', 700)) ON CONFLICT DO NOTHING
INSERT INTO @ VALUES (5, 'e', -1) ON CONFLICT DO NOTHING
INSERT INTO @ VALUES (5, 'e'), (6, 'f') ON CONFLICT (id) DO UPDATE SET v = 5
MERGE INTO @ t USING (VALUES (6)) s (id) ON t.id = s.id WHEN MATCHED THEN UPDATE SET v = 6
BEGIN; UPDATE @ SET v = 7 WHERE id = 1; PREPARE TRANSACTION 'kept'
UPDATE @ SET v = 8 WHERE id = 4
COMMIT PREPARED 'kept'
COPY @ (id, code, big) FROM STDIN
DO $$ BEGIN FOR i IN 100..599 LOOP UPDATE @ SET v = i WHERE id = i; END LOOP; END $$
ALTER TABLE @ ADD extra int DEFAULT 42
UPDATE @ SET v = 9 WHERE id = 1
DELETE FROM @ WHERE id = 4
VACUUM FULL @
ALTER TABLE @ ALTER v TYPE bigint
UPDATE @ SET v = 10 WHERE id = 5
BEGIN; TRUNCATE @; INSERT INTO @ VALUES (1, 'fresh'); UPDATE @ SET v = 11; COMMIT
BEGIN; TRUNCATE @
COPY @ (id, code, big) FROM STDIN (FREEZE)
COMMIT
SQL
my $copy = join '', map { "$_\tc$_\t" . ('x' x ($_ % 100 ? 10 : 3000)) . "\n" } 100 .. 599;

sub run_workload
{
    my ($database, $method) = @_;
    $admin->run("CREATE DATABASE $database");
    my $session = $node->session(dbname => $database);
    $session->run("SET default_table_access_method = $method");
    $session->run(<<"SQL") for sort keys %identities;
CREATE TABLE $_ (id int PRIMARY KEY, code text NOT NULL UNIQUE, v int, big text);
ALTER TABLE $_ ALTER big SET STORAGE external, ALTER code SET STORAGE external,
  REPLICA IDENTITY $identities{$_};
SQL
    $session->run('CREATE PUBLICATION everything FOR TABLE by_key, by_index, by_row');
    $session->run("SELECT pg_create_logical_replication_slot('${database}_$_', '$_', false, true)")
      for @plugins;

    for my $table (sort keys %identities)
    {
        $session->run(s/@/$table/gr, copy => $copy) for @statements;
    }
    $session->run($_)
      for q{BEGIN; DELETE FROM by_key WHERE id = 100; PREPARE TRANSACTION 'dropped'},
      q{ROLLBACK PREPARED 'dropped'},
      'CREATE UNLOGGED TABLE unlogged AS SELECT 1 AS i; UPDATE unlogged SET i = 2',
      q{CREATE TABLE created AS SELECT 'from a query' AS origin};
    return;
}

# Takes LSNs, times, xids and table OIDs out of a pgoutput message.
sub comparable
{
    my ($message) = @_;
    my $type = substr $message, 0, 1;
    return $type =~ /[RIUD]/
      ? $type . substr($message, 5) =~ s/([^ -~])/sprintf '<%d>', ord $1/ger
      : $type;
}

sub stream
{
    my ($database, $plugin) = @_;
    my $session = $node->session(dbname => $database);
    my $arguments = "'${database}_$plugin', NULL, NULL, $options{$plugin}";
    return [ map { $_->[0] }
          @{ $session->rows("SELECT data FROM pg_logical_slot_get_changes($arguments)") } ]
      if $plugin ne 'pgoutput';

    # When a table is described again depends on cache invalidations, so descriptions are left out.
    my $rows = $session->rows(
        "SELECT encode(data, 'hex') FROM pg_logical_slot_get_binary_changes($arguments)");
    return [ grep { !/\AR/ } map { comparable(pack 'H*', $_->[0]) } @$rows ];
}

run_workload('reference', 'heap');
run_workload('subject', Walrec::Cluster::access_method());

# Decoding may rely on nothing that a checkpoint or a crash takes away.
$admin->run('SELECT walrec_checkpoint()') if Walrec::Cluster::is_walrec();
$node->crash_and_restart;

for my $plugin (sort keys %options)
{
  SKIP:
    {
        skip "$plugin is not installed", 2 if !grep { $_ eq $plugin } @plugins;
        my $expected = stream('reference', $plugin);
        cmp_ok(scalar @$expected, '>', 4500, "$plugin decodes the heap tables");
        is_deeply(stream('subject', $plugin), $expected, "$plugin gives the same for the twins");
    }
}

done_testing();
