# PostgreSQL 18 reports a subscriber's conflicts by the xmin of the local row, which here may have
# been changed in place.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Trouble qw(log_position log_since wait_for_message);

plan skip_all => 'needs PostgreSQL 18' if Walrec::Cluster::server_version() < 18;

my $node = Walrec::Cluster->create(
    'main',
    replication => 'logical',
    settings => { track_commit_timestamp => 'on', wal_retrieve_retry_interval => '100ms' });
my $publisher = $node->session;
$publisher->run('CREATE DATABASE subscriber');
my $subscriber = $node->session(dbname => 'subscriber');
my %METHODS = (subject => Walrec::Cluster::access_method(), reference => 'heap');
for my $table (keys %METHODS)
{
    my $create =
      "CREATE TABLE $table (id int PRIMARY KEY, v int, twice int %s) USING $METHODS{$table}";
    $publisher->run(sprintf $create, 'GENERATED ALWAYS AS (v * 2) STORED');
    $subscriber->run(sprintf $create, '');
}
$publisher->run($_)
  for 'CREATE PUBLICATION p FOR ALL TABLES WITH (publish_generated_columns = stored)',
  q{SELECT pg_create_logical_replication_slot('s', 'pgoutput')};
$subscriber->run(sprintf 'CREATE SUBSCRIPTION s CONNECTION %s PUBLICATION p
    WITH (create_slot = false, copy_data = false)',
    Walrec::Cluster::quote($node->connstr('postgres')));

# Returns the conflicts reported, each with whether it names the local writer, and the rows left.
sub conflicts_on
{
    my ($table) = @_;
    my $position = log_position($node);
    $publisher->run("INSERT INTO $table SELECT i, 0 FROM generate_series(1, 4) i");
    $subscriber->poll_until("SELECT count(*) = 4 FROM $table");
    my $xid = $subscriber->value(<<"SQL");
UPDATE $table SET v = -1 WHERE id < 3; DELETE FROM $table WHERE id = 3;
INSERT INTO $table VALUES (5);
SELECT pg_current_xact_id()
SQL
    $subscriber->run("BEGIN; UPDATE $table SET v = -2; ROLLBACK");
    $publisher->run($_)
      for "UPDATE $table SET v = 1 WHERE id <> 2", "DELETE FROM $table WHERE id = 2",
      "INSERT INTO $table VALUES (5, 5)";
    wait_for_message($node, $position, qr/conflict=insert_exists.*\n.*\n/);
    $subscriber->run("DELETE FROM $table WHERE id = 5");
    $subscriber->poll_until("SELECT count(*) = 1 FROM $table WHERE v = 5");

    my %details = log_since($node, $position) =~ /conflict=(\w+)\n.*DETAIL: (.*)/g;
    return join "\n",
      (map { $_ . ($details{$_} =~ /in transaction $xid\b/ ? ' local' : '') } sort keys %details),
      $subscriber->value("TABLE $table ORDER BY id");
}

my $expected = <<'TEXT' =~ s/\n\z//r;
delete_origin_differs local
insert_exists local
update_missing
update_origin_differs local
1|1|2
4|1|2
5|5|10
TEXT
is(conflicts_on($_), $expected, "conflicts on $METHODS{$_}") for sort keys %METHODS;

done_testing();
