# A damaged page is rebuilt from the log, a standby or a backup, and never from a doubtful base.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Files qw(table_place read_block overwrite flip_bit);
use Walrec::Past qw(rows_of);
use Walrec::Trouble qw(create_numbers fails_with leave_open grow_log trim_log);

Walrec::Cluster::require_walrec();

my %settings = (autovacuum => 'off', 'walrec.checkpoint_interval' => '1h');
my $node =
  Walrec::Cluster->create('main', replication => 1, checksums => 1, settings => \%settings);
my $s = $node->session;
create_numbers($s, $_, 700) for qw(t u);
my @places = map { table_place($s, 't', $_) } 0 .. 9;
my $rows;

sub literal { my ($bytes) = @_; return q{'\x} . unpack('H*', $bytes) . q{'}; }

sub image
{
    my ($source, $block, $table) = @_;
    return q{'}
      . $source->session->value(sprintf q{SELECT walrec_page_image('%s', %d)}, $table // 't',
        $block)
      . q{'};
}

sub repair
{
    my ($block, $image) = @_;
    return "SELECT walrec_repair_page('t', $block, " . ($image // 'NULL') . ')';
}

sub update_block
{
    my ($block) = @_;
    $s->run("UPDATE t SET v = v + 1 WHERE ctid = '($block,3)'");
    return;
}

sub damage
{
    my ($how) = @_;
    $rows = rows_of($s, 't');
    $node->stop;
    $how->();
    $node->recover;
    $s = $node->session;
    return;
}

sub discard_log
{
    my $end = $node->stats->{insert_lsn};
    grow_log($s, 5);
    trim_log($s);
    $s->poll_until("SELECT oldest_lsn > '$end' FROM walrec_stats");
    return;
}

sub refused
{
    my ($block, $image, $pattern, $label) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return like($s->query(repair($block, $image))->{error}, $pattern, "refused: $label");
}

# From the log alone. A prepared transaction keeps it, and has a change on a damaged page.
leave_open($node, 'UPDATE t SET v = 100 WHERE id = 1')->run(q{PREPARE TRANSACTION 'p'});
$node->stop;
my $stale = read_block($node, $places[4]);
$node->recover;
$s = $node->session;
$s->run($_)
  for q{UPDATE t SET pad = left(pad, id % 90) WHERE id % 3 = 0},
  q{UPDATE t SET pad = pad || 'longer' WHERE id % 4 = 0},
  'BEGIN; DELETE FROM t WHERE id % 7 = 0; ROLLBACK';
refused(0, undef, qr/the page is sound/, 'a sound page');
refused(0, image($node, 0), qr/the page is sound/, 'also with an image');
refused(500, undef, qr/out of range/, 'a block that does not exist');
damage(
    sub {
        flip_bit($node, $places[0], 8000);
        overwrite($node, $places[1], 0, "\xff" x 8192);
        overwrite($node, $places[2], 0, "\0" x 8192);
        overwrite($node, $places[3], 0, "\xff" x 8);
        overwrite($node, $places[4], 0, $stale);
    });
fails_with($s, 'TABLE t', 'XX001', [qr/HINT: .*walrec_repair_page/], 'the error names the remedy');
fails_with($s, q{SELECT walrec_page_image('t', 0)}, 'XX001', [], 'a damaged page has no image');
refused(0, image($node, 5), qr/the image is of block 5/, 'another block');
refused(0, image($node, 0, 'u'), qr/another table/, 'another table');
refused(
    0,
    literal(read_block($node, table_place($s, 'u', 0))),
    qr/another table/,
    'the same from its file');
refused(0, literal(read_block($node, $places[5])), qr/another block/,
    'another block from the file');
refused(0, literal("\0" x 8192), qr/all zeros/, 'zeros');
refused(0, q{'short'}, qr/has 5 bytes/, 'something else');
$s->run(repair($_)) for 0 .. 4;
$node->crash_and_restart;
$s = $node->session;
$s->run(q{ROLLBACK PREPARED 'p'});
is_deeply(rows_of($s, 't'),
    $rows, 'flipped, garbled, zeroed and stale pages are rebuilt from the log');
$node->verify_ok(undef, 'postgres');

# From a standby, with the log gone.
my $standby = $node->create_standby('standby');
my $old_image = image($node, 5);
update_block(5);
discard_log();
update_block(6);
$node->wait_for_standby($standby);
my @images = map { image($standby, $_) } 0 .. 6;
update_block(6);
damage(sub { flip_bit($node, $places[$_], 5000) for 5, 6 });
refused(5, undef, qr/no longer has a whole version/, 'no base');
refused(5, $old_image, qr/does not reach back/, 'an image older than the log');
refused(
    5,
    $images[5] =~ s/(.)'\z/($1 eq '0' ? 1 : 0) . q{'}/er,
    qr/image is damaged/,
    'a damaged image');
fails_with($s, 'TABLE t', 'XX001', [qr/block 5/i], 'a refusal leaves the page unreadable');
$s->run(repair($_, $images[$_])) for 5, 6;
is_deeply(rows_of($s, 't'), $rows, "a standby's images serve, with and without later changes");

$node->wait_for_standby($standby);
$standby->stop;
flip_bit($standby, $places[7], 5000);
$standby->start;
fails_with($standby->session, repair(7), '25006', [], 'a standby repairs nothing itself');
my $image = image($node, 7);
damage(sub { flip_bit($node, $places[7], 6000) });
$s->run(repair(7, $image));
$node->wait_for_standby($standby);
is_deeply(rows_of($standby->session, 't'), $rows, 'but it gets the repair');

# A promoted standby is the same cluster by its identifier, but not by its log.
$standby->promote;
$standby->session->run(q{UPDATE t SET v = 77 WHERE ctid = '(8,1)'});
my $diverged = image($standby, 8);
$standby->stop;
my $stranger = Walrec::Cluster->create('stranger');
create_numbers($stranger->session, 't', 700);
my $foreign = image($stranger, 8);
$stranger->stop;

# From a base backup's file.
$node->backup('full');
my @blocks = do
{
    open my $file, '<:raw', $node->backup_dir . "/full/$places[0]{path}" or die "no backup: $!\n";
    local $/ = \8192;
    my @all = <$file>;
    close $file;
    map { literal($_) } @all;
};
$s->run(q{UPDATE t SET v = 50 WHERE ctid = '(9,1)'});
grow_log($s, 1);
damage(sub { flip_bit($node, $places[8], 5000) });
refused(8, $diverged, qr/another cluster/, 'a clone that has diverged');
refused(8, $foreign, qr/another cluster/, 'another cluster');
refused(8, $blocks[8], qr/does not reach back/, 'a block from a file that no record confirms');
$node->stop;
flip_bit($node, $places[8], 5000);
$node->recover;
$s = $node->session;
discard_log();
update_block($_) for 8, 9;
damage(sub { flip_bit($node, $places[$_], 5000) for 8, 9 });
refused(9, $blocks[9], qr/does not reach back/, 'one that misses a discarded change');
$s->run(repair(8, $blocks[8]));
is($s->value(q{SELECT v FROM t WHERE ctid = '(8,3)'}),
    2, "a backup's block serves once a later record confirms it");

# The pages of a moved table have LSNs whose records name its old file.
leave_open($node, 'UPDATE u SET v = 0')->run(q{PREPARE TRANSACTION 'keeps the log'});
$s->run('DROP TABLE t');
create_numbers($s, 't', 700);
$s->run($_)
  for 'SET allow_in_place_tablespaces = on', q{CREATE TABLESPACE moved LOCATION ''},
  'ALTER TABLE t SET TABLESPACE moved';
@places = map { table_place($s, 't', $_) } 0 .. 2;
@images = map { image($node, $_) } 0 .. 2;
@blocks = map { literal(read_block($node, $_)) } @places;
update_block(2);
damage(sub { flip_bit($node, $places[$_], 5000) for 1, 2 });
refused(1, $blocks[1], qr/file was copied/, 'a block that is unchanged since SET TABLESPACE');
$s->run($_) for repair(1, $images[1]), repair(2, $blocks[2]);
is_deeply(rows_of($s, 't'), $rows, 'its image serves, and so does a block that changed later');

done_testing();
