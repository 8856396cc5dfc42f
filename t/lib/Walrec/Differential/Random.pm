package Walrec::Differential::Random;

# A generator of its own, so that a seed means the same whoever else calls rand().

use strict;
use warnings;

use Digest::MD5 qw(md5);
use List::Util qw(sum);

sub new
{
    my ($class, $seed) = @_;
    return bless { seed => $seed, count => 0 }, $class;
}

# From $low to $high, both included.
sub between
{
    my ($self, $low, $high) = @_;
    return $low + unpack('N', md5("$self->{seed}:" . $self->{count}++)) % ($high - $low + 1);
}

sub percent
{
    my ($self, $chance) = @_;
    return $self->between(1, 100) <= $chance;
}

sub pick
{
    my ($self, @choices) = @_;
    return $choices[ $self->between(0, $#choices) ];
}

# One of the hashes, in proportion to its weight.
sub pick_weighted
{
    my ($self, @choices) = @_;
    my $point = $self->between(1, sum map { $_->{weight} } @choices);
    shift @choices while ($point -= $choices[0]{weight}) > 0;
    return $choices[0];
}

1;
