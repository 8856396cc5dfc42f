package Walrec::OracleTable;

# What one table of the crash workload must hold, and its comparison with the real one.
# Every disagreement dies with a description.

use strict;
use warnings;

use Digest::MD5 qw(md5_hex);
use List::Util qw(head uniq);

# How rows travel from the server; _describe gives the same for ours.
our $COLUMNS = q{k, tag, n, coalesce(md5(body), 'null')};

my @PROPERTIES = qw(method persistence tablespace index);
my @SCAN_TYPES = qw(seqscan indexscan indexonlyscan bitmapscan);

sub new
{
    my ($class, $name) = @_;
    return bless { name => $name, rows => {} }, $class;
}

sub _describe
{
    my ($row) = @_;
    return join ':', @$row{qw(k tag n)}, defined $row->{body} ? md5_hex($row->{body}) : 'null';
}

sub set { my ($self, %properties) = @_; @$self{ keys %properties } = values %properties; return; }
sub name { my ($self) = @_; return $self->{name}; }
sub is_unlogged { my ($self) = @_; return $self->{persistence} eq 'u'; }
sub clear { my ($self) = @_; $self->{rows} = {}; return; }
sub has { my ($self, $key) = @_; return exists $self->{rows}{$key}; }
sub rows { my ($self) = @_; return values %{ $self->{rows} }; }

sub described_rows
{
    my ($self) = @_;
    return map { _describe($_) } $self->rows;
}

sub row
{
    my ($self, $key) = @_;
    return $self->{rows}{$key} // die "$self->{name}: met row $key, which should not exist\n";
}

sub remove
{
    my ($self, $key) = @_;
    return delete $self->{rows}{ $self->row($key)->{k} };
}

sub insert
{
    my ($self, @rows) = @_;
    for my $row (@rows)
    {
        die "$self->{name}: inserted key $row->{k}, which should exist already\n"
          if $self->has($row->{k});
        $self->{rows}{ $row->{k} } = {%$row};
    }
    return;
}

# Rows as a statement returned them.
sub expect
{
    my ($self, @returned) = @_;
    for (@returned)
    {
        my ($got, $expected) = (join(':', @$_), _describe($self->row($_->[0])));
        die "$self->{name}: returned $got instead of $expected\n" if $got ne $expected;
    }
    return;
}

sub _compare_scan
{
    my ($self, $session, %scan) = @_;
    my $settings = join '',
      map { "SET LOCAL enable_$_ = " . ($scan{by} =~ /\b$_\b/ ? 'on' : 'off') . '; ' } @SCAN_TYPES;
    my $columns = $scan{keys_only} ? 'k' : $COLUMNS;
    my @got = split ' ',
      $session->value($settings
          . "SELECT string_agg(concat_ws(':', $columns), ' ') FROM $self->{name} WHERE $scan{where}"
      );

    my %surplus;
    $surplus{$_}++ for @got;
    $surplus{ $scan{keys_only} ? $_->{k} : _describe($_) }-- for $self->rows;
    my @wrong = sort grep { $surplus{$_} } keys %surplus or return;
    die "$self->{name}, read by $scan{by} where $scan{where}, differs in "
      . @wrong
      . " rows:\n"
      . join('',
        map { ($surplus{$_} > 0 ? '  unexpected ' : '  missing    ') . "$_\n" } head 10, @wrong);
}

sub compare
{
    my ($self, $session) = @_;
    my $expected = join '|', @$self{@PROPERTIES};
    my $got = $session->value(<<"SQL");
SELECT a.amname, c.relpersistence, coalesce(s.spcname, 'pg_default'),
       (SELECT amname FROM pg_class i JOIN pg_am ON pg_am.oid = i.relam
        WHERE i.relname = '$self->{name}_n')
FROM pg_class c JOIN pg_am a ON a.oid = c.relam LEFT JOIN pg_tablespace s ON s.oid = c.reltablespace
WHERE c.relname = '$self->{name}'
SQL
    die "$self->{name}: its definition differs: '$got' instead of '$expected'\n"
      if $got ne $expected;
    $self->_compare_scan($session, by => 'seqscan', where => 'true');
    return;
}

sub compare_through_indexes
{
    my ($self, $session) = @_;
    $self->_compare_scan($session, by => 'indexscan', where => 'k >= 0');
    $self->_compare_scan(
        $session,
        by => 'indexscan indexonlyscan',
        where => 'k >= 0',
        keys_only => 1);
    $self->_compare_scan($session, by => 'bitmapscan', where => 'tag >= 0', keys_only => 1);
    $self->_compare_scan(
        $session,
        by => 'bitmapscan',
        keys_only => 1,
        where => $self->{index} eq 'hash'
        ? q[n = ANY ('{] . join(',', uniq map { $_->{n} } $self->rows) . q[}')]
        : 'n >= 0') if $self->{index};
    return;
}

1;
