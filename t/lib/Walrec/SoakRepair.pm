package Walrec::SoakRepair;

# The soak's checks of page repair. Before a round's workload it takes images of some pages. After
# the restart it damages those pages, and each repair must bring back the very bytes that were there.
# Every disagreement dies.

use strict;
use warnings;

use Walrec::Files qw(overwrite flip_bit);

my $PAGES = 6;
my $BLOCK_SIZE = 8192;
my $SECTOR_SIZE = 512;
my $PAGE_LSN_OFFSET = 21;

# Bytes before the first are the server's, and the rest are the pageLSN and the checksum.
my @COMPARED = ([ 10, 11 ], [ 36, $BLOCK_SIZE - 36 ]);

my $TABLES = <<'SQL';
SELECT relname, pg_relation_filepath(c.oid), pg_relation_size(c.oid) / 8192
FROM pg_class c JOIN pg_am a ON a.oid = relam
WHERE amname = 'walrec' AND relpersistence = 'p' AND pg_relation_size(c.oid) > 0 ORDER BY 1
SQL

sub _image
{
    my ($session, $page) = @_;
    return $session->value(
        "SELECT encode(walrec_page_image('$page->{table}', $page->{block}), 'hex')");
}

sub _bytes { my ($image) = @_; return substr pack('H*', $image), -$BLOCK_SIZE; }

# Takes the images. Options: counts.
sub new
{
    my ($class, $session, $random, %options) = @_;
    my @tables = @{ $session->rows($TABLES) };
    my %pages;
    for (1 .. (@tables ? $PAGES : 0))
    {
        my ($table, $path, $blocks) = @{ $random->pick(@tables) };
        my $page = { table => $table, path => $path, block => $random->below($blocks) };
        $page->{old_image} = _image($session, $page);
        $pages{"$table $page->{block}"} = $page;
    }

    # An image vouches for the log from somewhere on its last page or two. The commit flushes that.
    my $from = $session->value(
        q{SELECT insert_lsn - 50000, pg_logical_emit_message(true, '', '') FROM walrec_stats}) =~
      s/[|].*//r;
    return bless { %options, from => $from, pages => [ @pages{ sort keys %pages } ] }, $class;
}

sub _damage
{
    my ($node, $page, $random) = @_;
    my $how = $random->pick(qw(bit sector zeros));
    return flip_bit($node, $page, $random->between(36, $BLOCK_SIZE - 1), $random->below(8))
      if $how eq 'bit';
    return overwrite($node, $page, 0, "\0" x $BLOCK_SIZE) if $how eq 'zeros';
    return overwrite($node, $page, $SECTOR_SIZE * $random->below(16), $random->noise($SECTOR_SIZE));
}

# No record confirms a block that has not changed since SET TABLESPACE copied it.
sub _predates_its_file
{
    my ($session, $page) = @_;
    my $lsn = unpack 'Q<', substr(_bytes($page->{old_image}), $PAGE_LSN_OFFSET, 7) . "\0";
    return $session->value(<<"SQL") eq 't';
SELECT count(*) = 0 FROM walrec_log_outline()
WHERE relation = '$page->{table}'::regclass AND block = $page->{block} AND lsn - '0/0' >= $lsn
SQL
}

# Any base may be refused but the last, and the older image only once the log has moved past it.
sub _repair
{
    my ($self, $session, $page, $random) = @_;
    my @bases = (
        $random->percent(40) ? [ log => undef ] : (),
        $random->percent(30) ? [ file => unpack 'H*', _bytes($page->{old_image}) ] : (),
        [ old_image => $page->{old_image} ],
        [ new_image => $page->{new_image} ]);
    for (@bases)
    {
        my ($kind, $hex) = @$_;
        my $error = $session->query(sprintf q{SELECT walrec_repair_page('%s', %d, %s)},
            @$page{qw(table block)}, defined $hex ? "decode('$hex', 'hex')" : 'NULL')->{error};
        return $kind if !defined $error;
        my $is_due = $error =~ /does not reach back|no longer has/
          && ( $kind !~ /image/
            || $kind eq 'old_image'
            && $session->value("SELECT oldest_lsn > '$self->{from}' FROM walrec_stats") eq 't');
        $is_due ||=
          $kind eq 'file' && $error =~ /file was copied/ && _predates_its_file($session, $page);
        die "a repair from the $kind fails: $error\n" if !$is_due;
    }
    return;
}

# Stops the server, damages the pages that still exist, starts it again and repairs them.
sub damage_and_repair
{
    my ($self, $node, $random) = @_;
    my $session = $node->session;
    my %blocks = map { ($_->[1] => $_->[2]) } @{ $session->rows($TABLES) };
    my @pages = grep { $_->{block} < ($blocks{ $_->{path} } // 0) } @{ $self->{pages} };
    $_->{new_image} = _image($session, $_) for @pages;
    @pages =
      grep { _bytes($_->{old_image}) =~ /[^\0]/ && _bytes($_->{new_image}) =~ /[^\0]/ } @pages;
    return if !@pages;

    $node->stop;
    _damage($node, $_, $random) for @pages;
    $node->recover;
    $session = $node->session;
    for my $page (@pages)
    {
        my $base = $self->_repair($session, $page, $random);
        my ($was, $is) = map { _bytes($_) } $page->{new_image}, _image($session, $page);
        die "block $page->{block} of $page->{table} differs after its repair from the $base\n"
          if grep { substr($was, $_->[0], $_->[1]) ne substr $is, $_->[0], $_->[1] } @COMPARED;
        $self->{counts}{"repairs_from_$base"}++;
    }
    return;
}

1;
