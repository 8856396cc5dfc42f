package Walrec::Entries;

=pod

=head1 NAME

Walrec::Entries - looking at the index entries and marks of walrec tables

=head1 SYNOPSIS

  indexed_numbers($session, 100, '(v)'); # a new t (id, v) with the index t_v
  use_plan($session, 'index');           # or sequential, index_only, bitmap
  entry_count($session, 't_v');          # needs pageinspect
  marked_rows($session, 't');
  plans_agree($session, 'SELECT v FROM t WHERE v > 0', "1\n2", 'name of the test');

=cut

use strict;
use warnings;

use Exporter qw(import);
use Test::More ();

our @EXPORT_OK = qw(indexed_numbers use_plan entry_count marked_rows plans_agree);

my %SCANS_OF = (
    sequential => 'seqscan',
    index => 'indexscan',
    index_only => 'indexscan indexonlyscan',
    bitmap => 'bitmapscan');

# The options are the type of v, and the kind of table, such as UNLOGGED.
sub indexed_numbers
{
    my ($session, $rows, $index, %option) = @_;
    my ($type, $kind) = ($option{type} // 'int', $option{kind} // '');
    $session->run(<<"SQL");
DROP TABLE IF EXISTS t;
CREATE $kind TABLE t (id int PRIMARY KEY, v $type);
INSERT INTO t SELECT i, i FROM generate_series(1, $rows) i;
CREATE INDEX t_v ON t $index;
SQL
    return;
}

sub use_plan
{
    my ($session, $plan) = @_;
    my @settings = map { "SET enable_$_ = " . ($SCANS_OF{$plan} =~ /\b$_\b/ ? 'on' : 'off') }
      qw(seqscan indexscan indexonlyscan bitmapscan);
    $session->run(join '; ', 'SET jit = off', @settings);
    return;
}

sub entry_count
{
    my ($session, $index) = @_;
    return $session->value(<<"SQL");
SELECT coalesce(sum(coalesce(cardinality(tids), 1)), 0)
FROM generate_series(1, pg_relation_size('$index') / 8192 - 1) block,
    bt_page_stats('$index', block) page,
    LATERAL (SELECT (bt_page_items('$index', block)).*
             WHERE type IN ('l', 'r') AND btpo_level = 0) item
WHERE btpo_next = 0 OR itemoffset > 1
SQL
}

sub marked_rows
{
    my ($session, $table) = @_;
    return $session->value(<<"SQL");
SELECT count(*)
FROM generate_series(0, pg_relation_size('$table') / 8192 - 1) block, walrec_page('$table', block),
    jsonb_array_elements(slot_details) slot
WHERE slot ? 'marked'
SQL
}

# One test: each kind of plan gives these rows, in any order. It leaves the session on index scans.
sub plans_agree
{
    my ($session, $query, $expected, $name) = @_;
    my (%got, %wanted);
    for my $plan (qw(sequential bitmap index_only index))
    {
        use_plan($session, $plan);
        $got{$plan} = join "\n", sort split /\n/, $session->value($query);
        $wanted{$plan} = join "\n", sort split /\n/, $expected;
    }
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return Test::More::is_deeply(\%got, \%wanted, $name);
}

1;
