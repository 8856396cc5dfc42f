# Extensions that are known to write with heap's functions, or to exchange files, work.
# Debian modules: repack cron pglogical

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use PostgreSQL::Test::Utils qw(run_command run_log);
use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn start_load stop_load ledger_ok);
use Walrec::Release;

Walrec::Cluster::require_walrec();

my ($share) = run_command([qw(pg_config --sharedir)]);
my @missing = grep { !-e "$share/extension/$_.control" } qw(pg_repack pg_cron pglogical);
plan skip_all => "this server lacks @missing" if @missing;

# Under the release, an extension's own tables took the default method.
my $class = Walrec::Release::obstacle() ? 'Walrec::Cluster' : 'Walrec::Release';
my $node = $class->create(
    'main',
    replication => 'logical',
    settings => {
        shared_preload_libraries => 'walrec, pg_cron, pglogical',
        max_worker_processes => 20,
        'cron.use_background_workers' => 'on' });
my $session = $node->session;
$session->run('CREATE EXTENSION pg_cron');
if ($class eq 'Walrec::Release')
{
    $node->stop;
    $node->use_current_library;
    $node->start;
    $session = $node->session;
}
else
{
    $session->run('ALTER TABLE cron.job SET ACCESS METHOD walrec');
}

sub method_of
{
    my ($table, $in) = @_;
    return ($in // $session)->value(
        "SELECT amname FROM pg_class c JOIN pg_am a ON a.oid = relam
         WHERE c.oid = '$table'::regclass");
}

for my $method (qw(walrec heap))
{
    is(method_of('cron.job'), $method, "pg_cron's table is $method");
    $session->run(<<'SQL');
SELECT cron.schedule(name, '0 0 30 2 *', 'SELECT 1') FROM unnest('{a,b,c}'::text[]) name;
SELECT cron.unschedule('b');
SELECT cron.unschedule(jobid) FROM cron.job WHERE jobname = 'c';
SQL
    is($session->value('SELECT jobname FROM cron.job'), 'a', 'and jobs can be unscheduled');
    $node->verify_ok('after that', 'postgres');
    $session->run('DROP EXTENSION pg_cron; CREATE EXTENSION pg_cron');

    # pg_cron remembers its table's OID for the length of a session.
    $session = $node->session;
}
is($session->value('CREATE EXTENSION seg; SHOW default_table_access_method'),
    'walrec', 'the default is back after CREATE EXTENSION');

create_ledger($node);
churn($node, 50);
$session->run('CREATE EXTENSION pg_repack');
my $FILES = q{SELECT pg_relation_filenode('accounts'), pg_relation_filenode('twin')};
for my $default (qw(heap walrec))
{
    local $ENV{PGOPTIONS} = "-c default_table_access_method=$default";
    my @repack = ('pg_repack', '-h', $node->host, '-p', $node->port, '--no-kill-backend');
    my @before = split /[|]/, $session->value($FILES);
    my $load = $default eq 'heap' ? start_load($node) : undef;
    ok(run_log([ @repack, '-t', $_, 'postgres' ]), "pg_repack of $_, with $default the default")
      for qw(accounts twin);
    ok(run_log([ @repack, qw(--only-indexes -t accounts postgres) ]), 'and of the indexes');
    stop_load($load) if $load;
    my @after = split /[|]/, $session->value($FILES);
    ok($before[0] != $after[0] && $before[1] != $after[1], 'both tables have new files');
    ledger_ok($node, undef, 'after pg_repack');
}

my %in;
for my $name (qw(provider subscriber))
{
    $session->run("CREATE DATABASE $name");
    $in{$name} = $node->session(dbname => $name);
    $in{$name}->run(<<"SQL");
CREATE EXTENSION pglogical;
SELECT pglogical.create_node('$name', @{[ Walrec::Cluster::quote($node->connstr($name)) ]});
CREATE TABLE t (id int PRIMARY KEY, kind int, note text);
CREATE INDEX ON t (kind);
SQL
}
is(method_of('pglogical.queue', $in{provider}), 'heap', q{pglogical's own tables are heap});
$in{provider}->run(<<'SQL');
INSERT INTO t SELECT i, 0, 'first' FROM generate_series(1, 500) i;
SELECT pglogical.replication_set_add_all_tables('default', '{public}');
SQL

# Some servers want to be told which output plugins to trust.
$session->run(q{ALTER SYSTEM SET output_plugin_libraries = 'pglogical_output'})
  if $session->value(q{SELECT current_setting('output_plugin_libraries', true) IS NOT NULL}) eq 't';

# With this setting, pglogical applies a run of inserts with heap_multi_insert().
$session->run($_)
  for q{ALTER SYSTEM SET pglogical.conflict_resolution = 'error'}, 'SELECT pg_reload_conf()';
$in{subscriber}->run(sprintf q{SELECT pglogical.create_subscription('all', %s)},
    Walrec::Cluster::quote($node->connstr('provider')));
my $DIGEST = q{SELECT md5(string_agg(t::text, '' ORDER BY id)) FROM t};
for my $change (
    'SELECT',
    q{INSERT INTO t SELECT i, 1, 'second' FROM generate_series(501, 1000) i},
    q{UPDATE t SET note = note || id WHERE id % 2 = 0; UPDATE t SET kind = 2 WHERE id % 3 = 0},
    q{UPDATE t SET note = NULL WHERE id % 7 = 0; DELETE FROM t WHERE id % 7 = 0 OR id < 50})
{
    $in{provider}->run($change);
    my $expected = $in{provider}->value($DIGEST);
    $in{subscriber}->poll_until("SELECT ($DIGEST) = '$expected'");
    is($in{subscriber}->value($DIGEST), $expected, "pglogical follows: $change");
}
like(
    $in{provider}->query(q{SELECT pglogical.table_data_filtered(NULL::t, 't', '{default}')})
      ->{error},
    qr/walrec table "t" as a heap table/,
    'its filtered copy is refused');
$node->crash_and_restart;
$node->verify_ok('after a crash');

done_testing();
