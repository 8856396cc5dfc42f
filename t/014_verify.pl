# walrec_verify() names each damaged page and goes on, and reading such a page is an error.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;
use Walrec::Cluster;

Walrec::Cluster::require_walrec();
my $BLOCK_SIZE = 8192;

# Without the server's checksums, so that only walrec's own can notice.
my $node = Walrec::Cluster->create('main', settings => { autovacuum => 'off' });
my $session = $node->session;
$session->run('CREATE TABLE t AS SELECT generate_series(1, 2000) AS n');
$session->run('CREATE TABLE mapped (n int)');
$session->run('BEGIN; TRUNCATE mapped');
$session->run('COPY mapped FROM STDIN (FREEZE)', copy => "1\n");
$session->run('COMMIT; CHECKPOINT');
my ($path, $mapped_path) =
  map { $node->data_dir . '/' . $session->value("SELECT pg_relation_filepath('$_')") } qw(t mapped);
my $old_map = slurp_file("${mapped_path}_vm");
$session->run('DELETE FROM mapped');
$node->verify_ok('at first');
$node->stop;

sub overwrite
{
    my ($name, $offset, $bytes) = @_;
    open my $file, '+<:raw', $name or die "could not open $name: $!";
    seek $file, $offset, 0;
    print {$file} $bytes;
    close $file or die "could not write $name: $!";
    return;
}

my $table = slurp_file($path);
my $last_byte = 2 * $BLOCK_SIZE - 1;
overwrite($path, $last_byte, substr($table, $last_byte, 1) ^ "\x01");
overwrite($path, 3 * $BLOCK_SIZE, substr $table, 2 * $BLOCK_SIZE, $BLOCK_SIZE);
overwrite($path, 5 * $BLOCK_SIZE, "\xFF" x 24);
overwrite("${mapped_path}_vm", 0, $old_map);
$node->start;
$session = $node->session;

my %fault = map { @$_ } @{ $session->rows(q{SELECT block, fault FROM walrec_verify('t')}) };
is(join(' ', sort keys %fault), '1 3 5', 'the damaged blocks are named, and no others');
like($fault{1}, qr/checksum/, 'one changed bit');
like($fault{3}, qr/checksum/, 'a sound page in the wrong place');
like($fault{5}, qr/invalid page/, 'a header that the server refuses');
is($session->sqlstate("SELECT * FROM t WHERE ctid = '($_,1)'"), 'XX001', "block $_ cannot be read")
  for 1, 3, 5;
is($session->sqlstate(q{SELECT * FROM walrec_page('t', 1)}), 'XX001', 'nor inspected');
is($session->value(q{SELECT count(*) FROM t WHERE ctid = '(2,1)'}), 1, 'its neighbour can');

is(
    $session->value(q{SELECT * FROM walrec_verify('mapped')}),
    '0||visibility map bit is set, but the page is not all-visible',
    'a stale visibility map is a fault');

done_testing();
