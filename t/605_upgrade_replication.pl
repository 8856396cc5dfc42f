# From PostgreSQL 17, pg_upgrade keeps subscriptions and failover slots. The subscriber is upgraded
# first, with a rollback pending, and then the publisher, whose new standby later takes its place.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn open_transaction digest ledger_ok settled_ok);
use Walrec::Trouble qw(abandon hold_undo);
use Walrec::Upgrade qw(old_servers create_old upgrade);

Walrec::Cluster::require_walrec();
plan skip_all => 'needs PostgreSQL 17' if Walrec::Cluster::server_version() < 17;

my $server = (old_servers())[-1];
my %options = (replication => 'logical', test_points => 1, settings => { autovacuum => 'off' });
my $publisher = create_old('publisher', $server, %options);
plan skip_all => 'needs an old server of PostgreSQL 17' if $publisher->pg_version < 17;
my $subscriber = create_old('subscriber', $server, %options);

sub connection_to
{
    my ($node) = @_;
    return 'CONNECTION ' . Walrec::Cluster::quote($node->connstr . ' dbname=postgres');
}

# Commits are applied in order, so a marker row shows that all before it has arrived.
my $marker = 0;

sub catch_up
{
    $publisher->session->run('INSERT INTO markers VALUES (' . ++$marker . ')');
    $subscriber->session->poll_until("SELECT count(*) = $marker FROM markers");
    return;
}

sub unsubscribe
{
    $subscriber->session->run('ALTER SUBSCRIPTION kept DISABLE');
    $publisher->session->poll_until('SELECT NOT active FROM pg_replication_slots');
    return;
}

sub resubscribe_ok
{
    my ($label) = @_;
    $subscriber->session->run("ALTER SUBSCRIPTION kept $_") for connection_to($publisher), 'ENABLE';
    churn($publisher, 30);
    catch_up();
    ledger_ok($subscriber, digest($publisher), $label);
    return;
}

sub upgraded
{
    my ($old, $name) = @_;
    $old->stop;
    my ($succeeded, $new, $output) = upgrade($old, $name, '--link');
    ok($succeeded, "pg_upgrade makes the $name") or diag $output;
    return $new;
}

for my $node ($publisher, $subscriber)
{
    create_ledger($node);
    $node->session->run('CREATE TABLE markers (n int)');
}
$publisher->session->run('CREATE PUBLICATION everything FOR ALL TABLES');
$subscriber->session->run($_)
  for 'TRUNCATE accounts, twin',
  'CREATE SUBSCRIPTION kept '
  . connection_to($publisher)
  . ' PUBLICATION everything WITH (failover)';
$subscriber->session->poll_until(q{SELECT bool_and(srsubstate = 'r') FROM pg_subscription_rel});
churn($publisher, 30);
catch_up();
unsubscribe();

hold_undo($subscriber, 'error');
abandon($subscriber,
    'UPDATE accounts SET id = -id WHERE id < 500; UPDATE accounts SET branch = -1');
churn($publisher, 30);
$subscriber = upgraded($subscriber, 'new_subscriber');
$subscriber->launch('walrec.armed_points' => 'undo-before:error');
$subscriber->wait_for_connection;
is($subscriber->last_recovery->{losers}, 1, 'the rollback is still pending');
resubscribe_ok('once apply has gone on over rows that wait for undo');
$subscriber->release_point('undo-before');

# The slot must have read all of the WAL. Records of a rollback are no changes that it has to send.
hold_undo($publisher, 'error');
open_transaction($publisher, 1)->run('ROLLBACK');
catch_up();
$publisher->wait_for_catchup('kept', 'flush', $publisher->lsn('flush'));
unsubscribe();
$publisher = upgraded($publisher, 'new_publisher');
$publisher->recover;
is($publisher->session->value('SELECT slot_name, failover FROM pg_replication_slots'),
    'kept|t', 'the slot is still a failover slot');
resubscribe_ok('with both sides upgraded');

unsubscribe();
$publisher->session->run(q{SELECT pg_create_physical_replication_slot('standby', true)});
my $standby = $publisher->create_standby(
    'standby',
    settings => {
        hot_standby_feedback => 'on',
        primary_slot_name => 'standby',
        primary_conninfo => $publisher->connstr . ' dbname=postgres application_name=standby' });

# The standby keeps its copy only once the original has passed the point at which it began.
my $SYNCED = 'SELECT count(*) FROM pg_replication_slots WHERE synced AND NOT temporary';
my $syncer = $standby->session;
$standby->wait_until(
    'to keep the slot',
    sub {
        $publisher->session->run($_)
          for 'SELECT pg_log_standby_snapshot()', 'CHECKPOINT',
          q{SELECT pg_replication_slot_advance('kept', pg_current_wal_lsn())};
        $publisher->wait_for_standby($standby);
        $syncer->run('SELECT pg_sync_replication_slots()');
        return $syncer->value($SYNCED);
    });
churn($publisher, 30);
my $loser = open_transaction($publisher, 2);
$publisher->wait_for_standby($standby);
$publisher->crash;
$standby->promote;
$publisher = $standby;
resubscribe_ok('after a failover to the new standby');
settled_ok($subscriber, 'on the subscriber');

done_testing();
