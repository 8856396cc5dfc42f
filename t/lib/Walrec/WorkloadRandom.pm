package Walrec::WorkloadRandom;

# Independent, repeatable streams of random choices. A stream is named by a list of values, so
# that what one client draws does not depend on how far the others have come.

use strict;
use warnings;

use Digest::MD5 qw(md5 md5_base64);
use List::Util qw(pairs pairvalues sum);

# Incompressible, and needs no quoting in SQL or COPY.
my $NOISE = join '', map { md5_base64($_) } 1 .. 3000;

sub new
{
    my ($class, @name) = @_;
    return bless { state => md5(join '/', @name) }, $class;
}

sub below
{
    my ($self, $limit) = @_;
    $self->{state} = md5($self->{state});
    return unpack('N', $self->{state}) % $limit;
}

sub between { my ($self, $low, $high) = @_; return $low + $self->below($high - $low + 1); }
sub percent { my ($self, $chance) = @_; return $self->below(100) < $chance; }
sub pick { my ($self, @choices) = @_; return $choices[ $self->below(scalar @choices) ]; }

# From (choice => weight, ...).
sub weighted
{
    my ($self, @weights) = @_;
    my $draw = $self->below(sum pairvalues @weights);
    for (pairs @weights)
    {
        return $_->[0] if ($draw -= $_->[1]) < 0;
    }
    return;
}

# From 0 to $limit - 1, with every order of magnitude about equally likely.
sub skewed
{
    my ($self, $limit) = @_;
    return int(($limit + 1)**($self->below(1000) / 1000)) - 1;
}

sub noise
{
    my ($self, $length) = @_;
    return substr $NOISE, $self->below(length($NOISE) - $length), $length;
}

1;
