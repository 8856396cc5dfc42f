package Walrec::Release;

=pod

=head1 NAME

Walrec::Release - a Walrec::Cluster that runs release 1.0 until it is told otherwise

=head1 SYNOPSIS

  use Walrec::Release;                       # this line makes scripts/test build the release

  Walrec::Release::require_release();        # skips the whole test if it could not
  my $node = Walrec::Release->create('main');    # options as for Walrec::Cluster
  $node->crash;
  $node->use_current_library;                # from the next start on
  $node->recover;

A standby made from such a node starts out on the release too.

=cut

use strict;
use warnings;

use parent 'Walrec::Cluster';

use Test::More ();

# Why the release is not at hand, or undef if it is.
sub obstacle
{
    return 'needs walrec tables' if !Walrec::Cluster::is_walrec();
    return if $ENV{WALREC_RELEASE};
    return $ENV{WALREC_RELEASE_OBSTACLE} || 'only scripts/test builds release 1.0';
}

sub require_release
{
    my $obstacle = obstacle();
    Test::More::plan(skip_all => $obstacle) if $obstacle;
    return;
}

sub new
{
    my ($class, $name, %options) = @_;
    return $class->SUPER::new($name, install_path => $ENV{WALREC_RELEASE}, %options);
}

sub use_current_library
{
    my ($self) = @_;
    delete $self->{_install_path};
    return;
}

sub use_released_library
{
    my ($self) = @_;
    $self->{_install_path} = $ENV{WALREC_RELEASE};
    return;
}

1;
