# A reader computes the keys of marked rows, and removes entries by the result. So nothing that the
# reader has set, and no code of the table's owner, may take part in such a key.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib";

use Test::More;
use Walrec::Cluster;
use Walrec::Entries qw(use_plan marked_rows);

my $ROWS = 40;
Walrec::Cluster::require_walrec();
my $node = Walrec::Cluster->create('main', settings => { autovacuum => 'off' });
my $version = Walrec::Cluster::server_version();
my ($owner, $reader) = map { $node->session } 1, 2;
$owner->run(<<'SQL');
CREATE ROLE reader;
CREATE FUNCTION not_for_readers(text) RETURNS bool IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
    IF current_user = 'reader' THEN
        RAISE 'run by a reader';
    END IF;
    RETURN true;
END $$;
CREATE DOMAIN guarded AS text CHECK (not_for_readers(VALUE));
CREATE TYPE mood AS ENUM ('calm');
CREATE FUNCTION mood_to_json(mood) RETURNS json IMMUTABLE
    LANGUAGE plpgsql AS 'BEGIN PERFORM public.not_for_readers($1::text); RETURN ''1''; END';
CREATE CAST (mood AS json) WITH FUNCTION mood_to_json;
CREATE TEXT SEARCH CONFIGURATION own (COPY = simple);
SQL
$reader->run(<<'SQL');
SET ROLE reader; SET timezone = 'Asia/Kolkata'; SET timezone_abbreviations = 'India';
SET extra_float_digits = -10; SET bytea_output = 'escape'; SET quote_all_identifiers = on
SQL
use_plan($_, 'index') for $owner, $reader;

sub fresh_table
{
    my ($columns) = @_;
    $owner->run(<<"SQL");
DROP TABLE IF EXISTS t;
CREATE TABLE t (v int, at timestamptz DEFAULT '2020-01-01', third float8 DEFAULT 1 / 3.0,
    word text DEFAULT 'cats', doc jsonb DEFAULT '1', mood mood DEFAULT 'calm');
INSERT INTO t SELECT generate_series(1, $ROWS);
CREATE INDEX early ON t ($columns);
GRANT SELECT ON t TO reader;
UPDATE t SET v = v + $ROWS
SQL
    return;
}

# The owner counts last, and so misses the entries that the reader has removed.
sub finds_all
{
    my ($name) = @_;
    my @results = map { $_->query('SELECT count(word) FROM t WHERE v > 0') } $reader, $owner;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return is_deeply([ map { $_->{error} // $_->{rows}[0][0] } @results ], [ $ROWS, $ROWS ], $name);
}

my @keys = (
    q{at AT TIME ZONE 'IST'}, 'textin(float8out(third))',
    'textin(byteaout(int4send(v)))', 'quote_ident(word)');
push @keys, 'xmlelement(NAME a, at)::text', q{xpath('1 div 3', '<a/>')::text[] || word}
  if $owner->sqlstate('SELECT xmlelement(NAME a)') eq '00000';
push @keys, 'JSON_ARRAY(third RETURNING text)', 'JSON_ARRAY(mood, third RETURNING text)',
  q{date_trunc('day', at, 'IST')}
  if $version >= 16;
push @keys, q{JSON_VALUE(doc, '$' RETURNING guarded)} if $version >= 17;

for my $key (@keys)
{
    fresh_table("v, ($key)");
    finds_all("a key of $key");
}

# From PostgreSQL 18, the session's own zone may give any name a new meaning.
for my $zone ('UTC', 'Europe/Paris')
{
    fresh_table("v, (at AT TIME ZONE '$zone')");
    $reader->run("SET timezone = '<\U$zone\E>+5'");
    finds_all("a key in $zone, a name that the reader has redefined");
}

fresh_table(q{v, to_tsvector('own', word)});
$owner->run('ALTER TEXT SEARCH CONFIGURATION own ALTER MAPPING REPLACE simple WITH english_stem');
finds_all('a key by a text search configuration, which then changes');

fresh_table(<<'SQL');
v, date_trunc('day', at AT TIME ZONE INTERVAL '0'),
lower(word COLLATE "C"), (doc['a']), (ARRAY[v]::int8[]),
(CASE WHEN v IN (1, 2) OR word IS NULL THEN nullif(v, 1) ELSE greatest(v, coalesce(v, 0)) END)
SQL
is(marked_rows($owner, 't'), $ROWS, 'keys that follow no setting leave their rows in place');
finds_all('and any reader finds those');

$owner->run('DROP INDEX early');
for my $build ('CREATE INDEX late ON t (v, (word::guarded))', 'REINDEX INDEX late')
{
    $owner->run($build);
    is(marked_rows($owner, 't'), $ROWS, "$build meets marked rows");
    finds_all('whose keys no reader computes');
}

# This operator class wrongly promises that equal keys are identical.
$owner->run(<<'SQL');
CREATE OPERATOR CLASS rash FOR TYPE numeric USING btree AS OPERATOR 1 <, OPERATOR 2 <=,
    OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >, FUNCTION 1 numeric_cmp, FUNCTION 4 btequalimage;
CREATE TABLE prices AS SELECT 1.0 AS n; CREATE INDEX ON prices (n rash)
SQL
is($owner->sqlstate('UPDATE prices SET n = 1.00'), '0A000', 'a wrong "equalimage" is an error');
$node->verify_ok;

done_testing();
