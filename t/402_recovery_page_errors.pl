# What scripts/recovery-page says when it cannot draw, and how long the log waits for it.
use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";
use PostgreSQL::Test::Utils;
use Test::More;
use Walrec::Histories;

Walrec::Cluster::require_walrec();

my $folder = PostgreSQL::Test::Utils::tempdir();
my $page = "$folder/page.html";
my @command = ("$FindBin::RealBin/../scripts/recovery-page", '--output', $page);
my $node = Walrec::Histories::create_cluster('main');

sub refuses
{
    my ($message, @options) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    unlink $page;
    $node->command_checks_all([ @command, @options ], 1, [qr/\A\z/], [$message], "refusal");
    return ok(!-e $page, 'and no page');
}

sub draws
{
    my ($label, $warnings, @options) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    unlink $page;
    $node->command_checks_all([ @command, @options ], 0, [qr/\Awrote /], [$warnings], $label);
    return slurp_file($page);
}

my $SILENCE = qr/\A\z/;
local $ENV{PGDATABASE} = 'postgres';

refuses(qr/Unknown option: colour\n.*see --help/, '--colour');
refuses(qr/unexpected argument 'b'/, 'a', 'b');
refuses(qr/'12' is not an LSN/, '--from', '12');
refuses(qr/'x' is not an LSN/, '--mark', 'x=here');
refuses(qr/--from is after --to/, '--from', '0/2', '--to', '0/1');
refuses(qr/'T1' is not an xid/, '--name', 'T1=7');
refuses(qr/database "absent" does not exist.*no page was written/s, 'absent');
refuses(qr/there was no recovery/);

my $session = $node->session;
$session->run($_)
  for 'CREATE ROLE operator LOGIN', 'CREATE DATABASE bare TEMPLATE template0',
  q{CREATE DATABASE latin TEMPLATE template0 ENCODING LATIN1 LOCALE 'C'},
  q{CREATE TABLE t AS SELECT n, 'secret' AS v FROM generate_series(1, 6000) n}, 'CHECKPOINT',
  q{SELECT walrec_checkpoint('commit_consistent')};
refuses(qr/does not have the walrec extension/, 'bare');

my $latin = $node->session(dbname => 'latin');
$latin->run(q{CREATE SCHEMA "odd :schema's"; CREATE EXTENSION walrec SCHEMA "odd :schema's";
              CREATE TABLE words (v text)});
$latin->run(q{BEGIN; INSERT INTO words VALUES ('caf' || chr(233))});
$session->run(q{BEGIN; UPDATE t SET v = 'private' WHERE n = 1});
Walrec::HistoryRun::flush_log($node->session);
$node->crash;
$node->launch('walrec.armed_points' => 'undo-before:wait:0');
$node->wait_for_connection;
draws('during undo', qr/Undo is still running/);
$node->release_point('undo-before');
$node->wait_for_undo;

like(draws('after undo', $SILENCE), qr/secret/, 'a superuser sees values');
is((stat $page)[2] & oct 777, oct 600, 'in a file that only its owner can read');
{
    local $ENV{PGOPTIONS} = '-c default_transaction_read_only=on';
    like(
        draws('any schema and encoding', $SILENCE,
            '-h', $node->host, '-p', $node->port, '-d', 'latin'),
        qr/caf\xC3\xA9/, 'the page is UTF-8');
}
refuses(qr/cannot write \S+: No such file/, '--output', "$folder/absent/page.html");
refuses(qr/LSN 0\/1 is out of range/, '--from', '0/1');
$session = $node->session;
refuses(qr/is inside a walrec log record/,
    '--from', $session->value('SELECT checkpoint_lsn + 1 FROM walrec_last_recovery'));
refuses(qr/the log has no record from/, '--from', $node->stats->{insert_lsn});

refuses(qr/granted EXECUTE on the functions walrec_log and walrec_log_outline/, '-U', 'operator');
$session->run('GRANT EXECUTE ON FUNCTION walrec_log, walrec_log_outline TO operator');
unlike(draws('with the grant', $SILENCE, '-U', 'operator'),
    qr/secret|private/, 'no values of a table that the role cannot read');

# More than a segment of log.
$session->run($_)
  for q{UPDATE t SET v = repeat('x', 1000)}, q{SELECT walrec_checkpoint('commit_consistent')};
is($node->stats->{held_by}, 'the recovery trace', 'the trace holds the log');
draws('after more work', $SILENCE);

$session->run($_) for q{ALTER SYSTEM SET walrec.max_redo_size = '1MB'}, 'SELECT pg_reload_conf()';
$session->poll_until(
    q{SELECT oldest_lsn > undo_end_lsn
      FROM walrec_checkpoint('commit_consistent'), walrec_stats, walrec_last_recovery});
refuses(qr/the log of that recovery has been discarded/);

$session->run($_) for 'ALTER SYSTEM RESET ALL', 'DELETE FROM t WHERE n = 5';
my $standby = $node->create_standby('standby');
refuses(qr/is a standby/, '--port', $standby->port);
$standby->stop;

$node->restart;
refuses(qr/there was no recovery/);
$node->session->run('DELETE FROM t WHERE n = 6');
$node->crash_and_restart('walrec.trace_recovery' => 'off');
refuses(qr/there is no trace: walrec.trace_recovery was off/);

done_testing();
