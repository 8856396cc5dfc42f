package Walrec::BesideHeap;

=pod

=head1 NAME

Walrec::BesideHeap - runs a script on heap and on walrec tables, and compares all that they say

=head1 SYNOPSIS

  like_heap($node, 'the label', <<'SCRIPT');
  CREATE TABLE t AS SELECT 1 AS n
  2> BEGIN; UPDATE t SET n = 2
  waits> UPDATE t SET n = n + 1 RETURNING n
  2> COMMIT
  23502> ALTER TABLE t ADD m int NOT NULL
  Seq Scan> TABLE t
  SCRIPT

A statement is a line, and the indented lines after it. It must succeed, unless a word before it
says otherwise:

  2>          runs in a second session
  waits>      blocks, until the next statement has run
  SQLSTATE>   fails with that
  other text> has that text in its plan

Rows are compared in sorted order. Each run has a schema of its own.

=cut

use strict;
use warnings;

use Exporter qw(import);
use Test::More;
use Walrec::Cluster;

our @EXPORT_OK = qw(like_heap);

sub _outcome
{
    my ($sql, $result, $sqlstate) = @_;
    die "$result->{sqlstate} @{[ $result->{error} // '' ]} in: $sql\n"
      if $result->{sqlstate} ne $sqlstate;
    my @rows = map {
        join '|', map { $_ // 'NULL' } @$_
    } @{ $result->{rows} };
    return ($sql, $result->{error} // $result->{tag}, sort(@rows), @{ $result->{notices} });
}

sub _transcript
{
    my ($node, $method, $script) = @_;
    my %settings = (default_table_access_method => $method, search_path => 'beside,public');
    my ($session, $other) = map { $node->session(settings => \%settings) } 1, 2;
    my (@lines, $waiting);
    $session->run('CREATE SCHEMA beside');
    for (split /\n(?! )/, $script)
    {
        my ($word, $sql) = /\A(?:([\w ]*\w)> )?(.*)\z/s;
        $word //= '00000';
        if ($word eq 'waits')
        {
            $session->submit($waiting = $sql);
            $session->blocks or die "no wait on $method in: $sql\n";
        }
        elsif ($word eq '2')
        {
            push @lines, _outcome($sql, $other->query($sql), '00000');
            push @lines, _outcome($waiting, $session->result, '00000') if $waiting;
            undef $waiting;
        }
        else
        {
            my $is_sqlstate = $word =~ /\A\d\w{4}\z/;
            my $plan = $is_sqlstate ? $word : $session->value("EXPLAIN $sql");
            die "no $word on $method in:\n$plan\n" if index($plan, $word) < 0;
            push @lines, _outcome($sql, $session->query($sql), $is_sqlstate ? $word : '00000');
        }
    }
    push @lines, Walrec::Cluster::faults_seen_by($session);
    $session->run('DROP SCHEMA beside CASCADE');
    return \@lines;
}

# One test. Returns what the statements said.
sub like_heap
{
    my ($node, $label, $script) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my ($subject, $heap) =
      map { _transcript($node, $_, $script) } Walrec::Cluster::access_method(), 'heap';
    is_deeply($subject, $heap, $label);
    return join "\n", @$subject;
}

1;
