package Bench::Size;

# Workloads state their full size; this shrinks it for a quick run.

use strict;
use warnings;

use List::Util qw(max);

sub new
{
    my ($class, $fraction) = @_;
    return bless { fraction => $fraction }, $class;
}

sub of
{
    my ($self, $full, $least) = @_;
    return max($least // 1, int($full * $self->{fraction} + 0.5));
}

sub cache_megabytes { my ($self) = @_; return $self->of(1024, 64); }

# The arguments of Bench::Postgres::start_pgbench for the usual setting.
sub pgbench
{
    my ($self, $scale) = @_;
    return ($self->of($scale // 30), shared_buffers => $self->cache_megabytes . 'MB');
}

1;
