# A database that is copied or moved while the library is not loaded takes a loser's rows along.
# With the library back, undo finds them there. A FILE_COPY replayed late gives no wrong row.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Trouble qw(create_numbers total abandon hold_undo fails_with);

Walrec::Cluster::require_walrec();

my $node = Walrec::Cluster->create(
    'primary',
    replication => 1,
    test_points => 1,
    settings => {
        allow_in_place_tablespaces => 'on',
        autovacuum => 'off',
        wal_keep_size => '512MB' });

sub run_in
{
    my ($database, @statements) = @_;
    my $session = $node->session(dbname => $database);
    $session->run($_) for @statements;
    $session->disconnect;
    return;
}

sub totals
{
    my ($server, @databases) = @_;
    return join ' ', map { total($server->session(dbname => $_), 't') } @databases;
}

sub without_library
{
    my (@statements) = @_;
    $node->stop;
    $node->launch(shared_preload_libraries => '');
    $node->wait_for_connection or die "the server did not start\n";
    run_in('postgres', @statements);
    $node->stop;
    $node->recover;
    return;
}

run_in('postgres', q{CREATE TABLESPACE other LOCATION ''}, 'CREATE DATABASE origin');
create_numbers($node->session(dbname => 'origin'), 't', 600);
run_in('postgres', map { "CREATE DATABASE $_ TEMPLATE origin" } qw(earlier doomed));
run_in('earlier', 'UPDATE t SET v = 3');

subtest 'losers that outlive the shutdown' => sub {
    run_in('origin', <<'SQL');
BEGIN; UPDATE t SET v = 0 WHERE id <= 200; DELETE FROM t WHERE id <= 20; PREPARE TRANSACTION 'p'
SQL
    hold_undo($node, 'error');
    abandon($node, 'UPDATE t SET v = 0', dbname => 'doomed');
    abandon($node, 'UPDATE t SET v = 0 WHERE id > 200; INSERT INTO t VALUES (601, 0)',
        dbname => 'origin');

    $node->stop;
    $node->launch(shared_preload_libraries => '');
    $node->wait_for_connection;
    run_in('origin', q{ROLLBACK PREPARED 'p'});
    without_library(
        'CREATE DATABASE logged TEMPLATE origin',
        'CREATE DATABASE copied TEMPLATE logged STRATEGY file_copy TABLESPACE other',
        'ALTER DATABASE origin SET TABLESPACE other',
        'DROP DATABASE doomed');
    is($node->last_recovery->{losers}, 3, 'are found');
    $node->session->poll_until('SELECT horizon_lsn = insert_lsn FROM walrec_stats');
    is(totals($node, qw(origin logged copied)), '600|600 600|600 600|600', 'and undone everywhere');
    is(totals($node, 'earlier'), '600|1800', 'an earlier copy is left alone');
    $node->crash_and_restart;
    is(totals($node, qw(origin logged copied)), '600|600 600|600 600|600', 'for good');
    $node->verify_ok('after the undo');
};

# A backup takes each file as it is when it gets there: here, after all of these changes.
subtest 'FILE_COPY during a base backup' => sub {
    my $backup = $node->session;
    $backup->run(q{SELECT pg_backup_start('late', true)});
    my $result = $node->session->run('CREATE DATABASE tenant TEMPLATE origin STRATEGY file_copy');
    like("@{ $result->{notices} }", qr/NOTICE: using strategy WAL_LOG/, 'becomes a logged copy');
    $result = $node->session->run('CREATE DATABASE plain TEMPLATE template0 STRATEGY file_copy');
    is_deeply($result->{notices}, [], 'unless the template has no walrec table');
    run_in('tenant', 'UPDATE t SET v = v + 1 WHERE id <= 10');
    run_in('origin', 'UPDATE t SET v = v + 10');
    $backup->run('CHECKPOINT');

    my $restored = Walrec::Cluster->new('restored');
    my $label = $backup->value('SELECT labelfile FROM pg_backup_stop(false)');
    $node->stop;
    $node->backup_fs_cold('late');
    $restored->init_from_backup($node, 'late');
    $restored->append_conf('backup_label', $label =~ s/\n\z//r);
    $restored->recover;
    is(totals($restored, qw(tenant origin)), '600|610 600|6600', 'and is restored as it was');
    $restored->stop;
    $node->recover;
};

# The standby stays at its first restartpoint, and writes the template's later pages on its way.
subtest 'a FILE_COPY without the library, replayed twice' => sub {
    my $standby = $node->create_standby('standby', settings => { max_wal_size => '2GB' });
    without_library('CREATE DATABASE unseen TEMPLATE origin STRATEGY file_copy');
    run_in('origin', 'UPDATE t SET v = v + 10');
    without_library('CREATE DATABASE flushing TEMPLATE origin STRATEGY file_copy');
    $node->wait_for_standby($standby);
    is(totals($standby, 'unseen'), '600|6600', 'is right the first time');
    $standby->crash_and_restart;
    $node->wait_for_standby($standby);
    fails_with($standby->session(dbname => 'unseen'),
        'TABLE t', 'XX001', [qr/HINT: .*backup/], 'and an error the second');
    is(totals($standby, qw(origin flushing)), '600|12600 600|12600', 'other databases are right');
    $standby->stop;
};

$node->stop;

done_testing();
