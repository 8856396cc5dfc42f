# pg_upgrade --link from each old server: a cluster that has crashed and still has a loser to undo,
# with every kind of table in two databases, and its standby by rsync.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Digest::MD5 qw(md5_hex);
use File::Basename qw(basename);
use PostgreSQL::Test::Utils qw(slurp_file system_or_bail);
use Test::More;
use Walrec::Cluster;
use Walrec::Ledger qw(create_ledger churn open_transaction digest ledger_ok settled_ok);
use Walrec::Trouble qw(leave_open);
use Walrec::Upgrade qw(old_servers create_old create_new run_upgrade);

Walrec::Cluster::require_walrec();

my $SECOND = <<'SQL';
CREATE TABLE parent (id int PRIMARY KEY, v int CHECK (v >= 0), dropped text)
  PARTITION BY RANGE (id);
CREATE TABLE low PARTITION OF parent FOR VALUES FROM (0) TO (500);
CREATE TABLE high PARTITION OF parent DEFAULT;
CREATE TABLE child (id int REFERENCES parent, note text);
CREATE INDEX ON child (lower(note));
INSERT INTO parent SELECT i, i, 'x' FROM generate_series(1, 1000) i;
INSERT INTO child SELECT i, md5(i::text) FROM generate_series(1, 1000) i;
ALTER TABLE parent DROP dropped, ADD added int DEFAULT 7;
CREATE MATERIALIZED VIEW total AS SELECT sum(v) FROM parent;
CREATE TABLE never_filled (id int PRIMARY KEY);
CREATE UNLOGGED TABLE scratch (id int PRIMARY KEY, v int);
SQL

sub contents
{
    my ($node, @tables) = @_;
    my $session = $node->session(dbname => 'second');
    return join "\n",
      map { $session->value("SELECT count(*), md5(string_agg(t::text, '' ORDER BY t)) FROM $_ t") }
      qw(parent child total never_filled), @tables;
}

sub file_identity
{
    my ($path) = @_;
    return join ' ', (stat $path)[1], md5_hex(slurp_file($path));
}

# The steps of PostgreSQL's manual, before either new server has run. Each host is a folder here,
# into which its data directories move for the while.
sub upgrade_standby
{
    my ($old, $new, $old_standby, $standby) = @_;
    my ($here, $there) = map { PostgreSQL::Test::Utils::tempdir() } 1, 2;
    my %home = (
        "$here/old" => $old->data_dir,
        "$here/new" => $new->data_dir,
        "$there/old" => $old_standby->data_dir,
        "$there/new" => $standby->data_dir);
    mkdir $standby->data_dir;
    rename $home{$_}, $_ or die "could not move $home{$_}: $!\n" for keys %home;
    system_or_bail(qw(rsync --archive --delete --hard-links --size-only --no-inc-recursive),
        "$here/old", "$here/new", $there);
    rename $_, $home{$_} or die "could not move $_: $!\n" for keys %home;
    $standby->configure(port => $standby->port);
    $standby->enable_streaming($new);
    return;
}

sub check_upgrade_from
{
    my ($server, $name) = @_;
    my $old = create_old(
        "old_$name", $server,
        checksums => $name % 2,
        replication => 1,
        test_points => 1,
        settings => { 'walrec.history' => '1h', 'walrec.indexed_in_place' => 'on' });
    create_ledger($old);
    my ($then, $past) = ($old->session->value('SELECT walrec_history_point()'), digest($old));
    churn($old, 100);
    $old->session->run('CREATE DATABASE second');
    $old->session(dbname => 'second')->run($SECOND);
    my $old_standby = $old->create_standby("old_standby_$name");

    my $new = create_new($old, "new_$name");
    my @losers = (
        open_transaction($old, 1),
        leave_open($old, 'UPDATE parent SET v = 0; DELETE FROM child', dbname => 'second'));
    $old->crash;
    $old->launch('walrec.armed_points' => 'undo-before:error');
    $old->wait_for_connection;
    $old->session(dbname => 'second')->run('INSERT INTO scratch SELECT id, v FROM parent');
    my ($expected, $second) = (digest($old), contents($old, 'scratch'));
    my $logged = contents($old);
    my $path = $old->session->value(q{SELECT pg_relation_filepath('accounts')});
    $old->wait_for_standby($old_standby);
    $old->stop;
    $old_standby->stop;
    my $before = file_identity($old->data_dir . "/$path");

    my ($succeeded, $output) = run_upgrade($old, $new, '--link');
    ok($succeeded, 'pg_upgrade succeeds') or diag $output;
    is(file_identity($new->data_dir . "/$path"), $before, 'the table has the same file, unchanged');
    my $standby = Walrec::Cluster->new("standby_$name");
    upgrade_standby($old, $new, $old_standby, $standby);
    is( (stat $standby->data_dir . "/$path")[1],
        (stat $old_standby->data_dir . "/$path")[1],
        'the standby keeps its own file too');

    $new->launch('walrec.armed_points' => 'undo-before:error');
    $new->wait_for_connection;
    is($new->last_recovery->{losers}, 2, 'the losers have come along');
    ledger_ok($new, $expected, 'while their undo is held up');
    is(contents($new, 'scratch'), $second, 'so are those of the second database');
    is( $new->session->value(
            "SELECT count(*), md5(string_agg(a::text, '' ORDER BY id))
             FROM walrec_as_of(NULL::accounts, '$then') a"),
        $past,
        'the past can still be read');
    $standby->start;
    ledger_ok($standby, $expected, 'on the standby');

    # No checkpoint of either kind has followed the upgrade.
    churn($new, 50);
    @losers = open_transaction($new, 2);
    $expected = digest($new);
    $new->crash_and_restart;
    is($new->last_recovery->{losers}, 3, 'a crash finds the old losers and a new one');
    ledger_ok($new, $expected, 'after it');
    settled_ok($new, 'after it');
    is(contents($new), $logged, 'the second database is whole');
    $new->verify_ok('in every database');
    $new->wait_for_standby($standby);
    ledger_ok($standby, $expected, 'on the standby after that');
    is(contents($standby), $logged, 'the second database is whole there');
    $_->stop for $standby, $new;
    return;
}

my $count = 0;
subtest 'from ' . basename($_) => \&check_upgrade_from, $_, ++$count for old_servers();

done_testing();
