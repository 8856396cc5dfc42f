# An incremental backup holds only the blocks that WAL records name, so carriers must name them all.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use PostgreSQL::Test::Utils qw(system_or_bail);
use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn start_load stop_load open_transaction digest ledger_ok
  settled_ok);
use Walrec::Trouble qw(create_numbers total grow_log trim_log);

plan skip_all => 'needs PostgreSQL 17' if Walrec::Cluster::server_version() < 17;

my $node = Walrec::Cluster->create(
    'main',
    checksums => 1,
    replication => 1,
    settings => { summarize_wal => 'on', wal_keep_size => '256MB' });
my $session = $node->session;
create_ledger($node);
create_numbers($session, $_, 20_000) for qw(sparse shrunk);
create_numbers($session, 'scratch', 2000, 'UNLOGGED');
$session->run('VACUUM');
my $path = $session->value(q{SELECT pg_relation_filepath('sparse')});
my @backups;

sub back_up
{
    my $name = 'backup_' . @backups;
    my @options = @backups ? "--incremental=$backups[-1]/backup_manifest" : ();
    $node->backup($name, backup_options => \@options);
    push @backups, $node->backup_dir . "/$name";
    return;
}

sub restore
{
    my ($name) = @_;
    system_or_bail('pg_combinebackup', '--no-sync', '-o', $node->backup_dir . "/$name", @backups);
    system_or_bail('pg_verifybackup', '--no-parse-wal', $node->backup_dir . "/$name");
    my $restored = Walrec::Cluster->new($name);
    $restored->init_from_backup($node, $name);
    $restored->recover;
    return $restored;
}

sub totals
{
    my ($source) = @_;
    return join ' ', map { total($source, $_) } qw(sparse shrunk);
}

# The loser begins before the full backup, and its records stay in blocks that never change again.
my $loser = open_transaction($node, 1);
back_up();
churn($node, 100);
$session->run($_)
  for 'UPDATE sparse SET v = 2 WHERE id % 2000 = 0', 'UPDATE scratch SET v = 2',
  'BEGIN; UPDATE sparse SET v = 3 WHERE id % 3000 = 1; ROLLBACK',
  'DELETE FROM shrunk WHERE id > 5000', 'VACUUM shrunk';
$loser->run('UPDATE sparse SET v = 4 WHERE id % 5000 = 2');
back_up();
my ($directory, $file) = $path =~ m{(.*)/(.*)};
cmp_ok(-s "$backups[-1]/$directory/INCREMENTAL.$file", '<', (-s $node->data_dir . "/$path") / 4,
    'the backup has only part of the table');
my $restored = restore('first');
ledger_ok($restored, digest($node), 'from a full backup and an incremental one');
is(totals($restored), totals($node), 'as are the other tables');
$restored->stop;

# Pages that redo and undo changed, segments that came and went, and changes during the backup.
$node->crash_and_restart;
$session = $node->session;
$session->run(q{INSERT INTO shrunk SELECT i, 5, '' FROM generate_series(5001, 9000) i});
grow_log($session, 10);
trim_log($session) if Walrec::Cluster::is_walrec();
$session->run('VACUUM sparse');
my $load = start_load($node);
back_up();
stop_load($load);
$restored = restore('second');
ledger_ok($restored, undef, 'from a chain of three');
settled_ok($restored, 'there');
is(totals($restored), totals($node), 'the other tables are as on the primary');

done_testing();
