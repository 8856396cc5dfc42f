package Walrec::Files;

=pod

=head1 NAME

Walrec::Files - find, read and damage the files of a stopped cluster

=head1 SYNOPSIS

  my $page = table_place($session, 't', 3);       # { path, block, offset }
  my $record = log_place($lsn);                   # likewise, with the offset of that LSN
  $node->stop;

  my $sound = read_block($node, $page);
  flip_bit($node, $page, 8000);                   # the lowest bit of that byte of the block
  overwrite($node, $page, 20, "\x02");
  overwrite($node, $page, 0, $sound);

=cut

use strict;
use warnings;

use Carp qw(croak);
use Exporter qw(import);
use File::Basename qw(basename);

our @EXPORT_OK = qw(table_place log_place master_place lsn_number log_segments
  read_block overwrite flip_bit torn);

my $BLOCK_SIZE = 8192;
my $SECTOR = 512;
my $LOG_DIRECTORY = 'base/9';
my $LOG_PAGE_HEADER = 32;
my $LOG_PAGE_CAPACITY = $BLOCK_SIZE - $LOG_PAGE_HEADER;
my $SEGMENT_PAGES = 512;

sub table_place
{
    my ($session, $table, $block) = @_;
    return { path => $session->value("SELECT pg_relation_filepath('$table')"), block => $block };
}

sub master_place { return { path => "$LOG_DIRECTORY/1", block => 0 }; }

sub lsn_number
{
    my ($lsn) = @_;
    my ($high, $low) = $lsn =~ m{\A([[:xdigit:]]+)/([[:xdigit:]]+)\z} or croak "'$lsn' is no LSN";
    return hex($high) << 32 | hex $low;
}

# The place of an LSN, or of the byte so far after it.
sub log_place
{
    my ($lsn, $further) = @_;
    my $position = lsn_number($lsn) + ($further // 0);
    my $page = int($position / $LOG_PAGE_CAPACITY);
    return {
        path => "$LOG_DIRECTORY/" . (1 + int($page / $SEGMENT_PAGES)),
        block => $page % $SEGMENT_PAGES,
        offset => $LOG_PAGE_HEADER + $position % $LOG_PAGE_CAPACITY };
}

# The paths of the segments on disk, oldest first.
sub log_segments
{
    my ($node) = @_;
    my @numbers = grep { /\A\d+\z/ && $_ > 1 }
      map { basename($_) } glob $node->data_dir . "/$LOG_DIRECTORY/*";
    return map { "$LOG_DIRECTORY/$_" } sort { $a <=> $b } @numbers;
}

sub _open_at
{
    my ($node, $place, $offset) = @_;
    open my $file, '+<:raw', $node->data_dir . "/$place->{path}"
      or croak "could not open $place->{path}: $!";
    sysseek $file, $place->{block} * $BLOCK_SIZE + $offset, 0 or croak "could not seek: $!";
    return $file;
}

sub read_block
{
    my ($node, $place) = @_;
    my $bytes;
    sysread(_open_at($node, $place, 0), $bytes, $BLOCK_SIZE) == $BLOCK_SIZE
      or croak "could not read block $place->{block} of $place->{path}";
    return $bytes;
}

sub overwrite
{
    my ($node, $place, $offset, $bytes) = @_;
    syswrite(_open_at($node, $place, $offset), $bytes) == length $bytes
      or croak "could not write block $place->{block} of $place->{path}: $!";
    return;
}

# The tear has a bit for each of the 16 sectors, from the header up: set if it has the new version.
sub torn
{
    my ($old, $new, $tear) = @_;
    return join '', map { substr $tear >> $_ & 1 ? $new : $old, $_ * $SECTOR, $SECTOR } 0 .. 15;
}

sub flip_bit
{
    my ($node, $place, $offset, $bit) = @_;
    my $byte = ord substr read_block($node, $place), $offset, 1;
    return overwrite($node, $place, $offset, chr($byte ^ 1 << ($bit // 0)));
}

1;
