# Rows are never frozen, so once the xid counter has wrapped an old row's xid may have been used
# again and rolled back. walrec.salvage must never drop such a row without counting it.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use File::Path qw(remove_tree);
use Test::More;
use Walrec::Cluster;
use Walrec::Files qw(log_segments);
use Walrec::Trouble qw(create_numbers abandon hold_undo skip_xids);

Walrec::Cluster::require_walrec();

my $node = Walrec::Cluster->create('main', test_points => 1, settings => { autovacuum => 'off' });
my $session = $node->session;

# Uses up xids as far as this one of the second epoch, and rolls them back.
sub abort_xids_until
{
    my ($xid) = @_;
    return $session->run(<<"SQL");
DO \$\$ BEGIN
    WHILE pg_current_xact_id()::text::bigint < 2 ^ 32 + $xid LOOP ROLLBACK; END LOOP;
    ROLLBACK;
END \$\$
SQL
}

# The xid of "reused" will come round again, and that of "distant" will lie in the future.
create_numbers($session, 'reused', 100);
my $old_xid = $session->value('SELECT xmin FROM reused LIMIT 1');
skip_xids($node, 1_400_000_000);
create_numbers($node->session, 'distant', 100);
skip_xids($node, $_) for 2_800_000_000, 2**32 - 20;

$session = $node->session;
abort_xids_until($old_xid + 10);
is($session->value("SELECT pg_xact_status((2 ^ 32 + $old_xid)::bigint::text::xid8)"),
    'aborted', 'the xid of the oldest rows has been used again and rolled back');
create_numbers($session, 'busy', 100);
hold_undo($node);
abandon($node, <<'SQL');
UPDATE busy SET v = -1 WHERE id <= 10;
DELETE FROM busy WHERE id BETWEEN 11 AND 15;
INSERT INTO busy SELECT generate_series(101, 120), -1;
SQL
$node->wait_at_point('undo-before');
$session->run('CHECKPOINT');
$node->crash;

# For each table "count|sum", and then the number of rows that the warning calls doubtful.
sub salvaged
{
    my (%settings) = @_;
    my %readings;
    $node->launch('walrec.salvage' => 'on', %settings);
    my $reader = $node->wait_for_connection // die "the server did not start\n";
    for my $table (qw(reused distant busy))
    {
        my $result = $reader->run("SELECT count(*), coalesce(sum(v), 0) FROM $table");
        $readings{$table} = join '|', @{ $result->{rows}[0] },
          map { /has (\d+) rows? whose fate/ ? $1 : $_ } @{ $result->{notices} };
    }
    $node->stop;
    return \%readings;
}

my %WHOLE = map { ($_ => '100|100') } qw(reused distant busy);
is_deeply(salvaged(), \%WHOLE, 'with the log, old rows are kept and the loser is taken back');

unlink map { $node->data_dir . "/$_" } log_segments($node);
is_deeply(
    salvaged(),
    { %WHOLE, busy => '85|85|15' },
    'the master record alone tells old rows from those of the loser');

remove_tree($node->data_dir . '/base/9');
is_deeply(
    salvaged(),
    { %WHOLE, reused => '0|0|100', busy => '85|85|35' },
    'without it, every row with a rolled-back xid is counted as doubtful');
is( salvaged('walrec.salvage_doubtful_rows' => 'on')->{reused},
    '100|100|100', 'and the old ones can still be read');

done_testing();
