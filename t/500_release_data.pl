# What release 1.0 has stored opens whole: a crashed cluster, a backup, archived and streamed WAL.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Ledger qw(create_ledger churn start_load open_transaction prepare_transaction digest
  ledger_ok settled_ok);
use Walrec::Release;

Walrec::Release::require_release();

sub version_of
{
    my ($node) = @_;
    return $node->session->value(
        q{SELECT default_version FROM pg_available_extensions WHERE name = 'walrec'});
}

my $primary = Walrec::Release->create(
    'primary',
    replication => 1,
    archiving => 1,
    settings => { wal_keep_size => '256MB', max_standby_streaming_delay => -1 });
is(version_of($primary), '1.0', 'the primary runs the release');
create_ledger($primary);
churn($primary, 50);
my $standby = $primary->create_standby('standby', start => 0);
$standby->use_current_library;
$standby->start;
isnt(version_of($standby), '1.0', 'the standby runs this checkout');

# Between them, these and the ledger write every kind of record and carrier that changes a file.
$primary->session->run($_) for split /\n/, <<'SQL';
CREATE TABLE chores AS SELECT i AS id, repeat('x', i % 40) AS note FROM generate_series(1, 4000) i
ALTER TABLE chores ADD PRIMARY KEY (id)
INSERT INTO chores SELECT generate_series(3990, 4010) ON CONFLICT (id) DO UPDATE SET note = 'met'
DELETE FROM chores WHERE id > 2000 OR id % 3 = 0
VACUUM chores
UPDATE chores SET note = note || 'grown' WHERE id % 5 = 0
CREATE TABLE emptied AS TABLE chores
TRUNCATE emptied
INSERT INTO emptied VALUES (1, 'after')
CREATE UNLOGGED TABLE scratch AS TABLE chores
UPDATE scratch SET note = NULL
SQL
my $CHORES = q{SELECT count(*), md5(string_agg(c::text, '' ORDER BY id, note))
               FROM (TABLE chores UNION ALL TABLE emptied) c};
my $chores = $primary->session->value($CHORES);

prepare_transaction($primary, 2, 'undecided');
my $loser = open_transaction($primary, 1);
$primary->session->run($_) for 'SELECT walrec_checkpoint()', 'CHECKPOINT';
churn($primary, 100);
my $expected = digest($primary);
$primary->wait_for_standby($standby);
ledger_ok($standby, $expected, q{on a standby that replays the release's WAL});
is($standby->session->value($CHORES), $chores, 'it has replayed loads, VACUUM and TRUNCATE');

$primary->session->run(q{SELECT pg_create_restore_point('release')});
my $segment = $primary->session->value('SELECT pg_walfile_name(pg_switch_wal())');
$primary->session->poll_until("SELECT last_archived_wal >= '$segment' FROM pg_stat_archiver");

my $steps = $primary->session->value('SELECT last_value FROM steps');
my $load = start_load($primary);
$primary->session->poll_until("SELECT last_value > $steps + 50 FROM steps");
$primary->crash;
$primary->use_current_library;
$primary->recover;
cmp_ok($primary->last_recovery->{losers}, '>=', 1, 'the crash left a loser');
ledger_ok($primary, undef, 'after a crash under the release');
is($primary->session->value($CHORES), $chores, 'the other tables are whole');
is($primary->session->value('SELECT count(*) FROM accounts WHERE id >= 1000 AND balance <> 0'),
    0, 'neither the loser nor the prepared transaction shows');

$primary->session->run(q{COMMIT PREPARED 'undecided'});
cmp_ok($primary->session->value('SELECT count(*) FROM accounts WHERE balance = -1'),
    '>=', 900, 'the prepared transaction commits');
settled_ok($primary, 'after the change of library');
churn($primary, 100);
$primary->session->run('VACUUM accounts');
$loser = open_transaction($primary, 1);
my $later = digest($primary);
$primary->crash_and_restart;
ledger_ok($primary, $later, 'after a second crash, with old and new records in the log');
$primary->wait_for_standby($standby);
ledger_ok($standby, $later, 'on the standby, which followed the change');
$standby->stop;
$primary->stop;

my $restored = Walrec::Cluster->new('restored');
$restored->init_from_backup($primary, 'standby', has_restoring => 1, standby => 0);
$restored->configure(
    archive_mode => 'off',
    recovery_target_name => 'release',
    recovery_target_action => 'promote');
$restored->start;
$restored->poll_standby('SELECT NOT pg_is_in_recovery()');
$restored->session->run(q{ROLLBACK PREPARED 'undecided'});
settled_ok($restored, q{in the release's backup, restored from its archive});
ledger_ok($restored, $expected, 'there');
is($restored->session->value($CHORES), $chores, 'the other tables are whole there');

done_testing();
