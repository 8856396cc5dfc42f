package Walrec::WorkloadIndexes;

# The indexes of the crash workload's tables, and questions that reach each of them. Under one
# snapshot, a question must get the same answer from every kind of plan.

use strict;
use warnings;

use Walrec::Cluster;

my %HAS_MANY = map { $_ => 1 } qw(second fleeting bulk);

# Each kind of plan, and the scans that it needs.
my %SCANS_OF = (
    'a sequential scan' => 'seqscan',
    'an index scan' => 'indexscan',
    'an index-only scan' => 'indexscan indexonlyscan',
    'a bitmap scan' => 'bitmapscan');
our $REFERENCE_PLAN = 'a sequential scan';
our @INDEX_PLANS = sort grep { $_ ne $REFERENCE_PLAN } keys %SCANS_OF;

# 1 and 1.0 are equal without being identical, and so are 'a' and 'A' under this collation.
my $ROUNDED = 'round(n % 5, tag / 90)';
my $INITIAL = '(left(body, 1) COLLATE any_case)';

# A server without ICU gets an ordinary collation of that name.
our $CREATE_COLLATION = <<'SQL';
DO $$ BEGIN
    CREATE COLLATION any_case
        (provider = icu, locale = '@colStrength=secondary', deterministic = false);
EXCEPTION WHEN feature_not_supported THEN
    CREATE COLLATION any_case FROM "C";
END $$;
SQL

# The server's replay of a hash index reads a bucket's first page without an image, and stops for
# good if that is torn and has a checksum. Such a cluster gets B-trees instead.
my $hash_method = 'hash';

sub allow_hash { my ($allowed) = @_; $hash_method = $allowed ? 'hash' : 'btree'; return; }
sub hash_method { return $hash_method; }

sub create_sql
{
    my ($table) = @_;
    my %indexes = (
        tag => '(tag)',
        $HAS_MANY{$table}
        ? ( descending => '(tag DESC, k)',
            partial => '(k) INCLUDE (n) WHERE tag < 15',
            rounded => "($ROUNDED)",
            initial => "($INITIAL)",
            summary => 'USING brin ((n / 100)) WITH (pages_per_range = 2)',
            hashed => "USING $hash_method ((length(body) / 5000))")
        : ());
    return join '',
      map { "CREATE INDEX ${table}_$_ ON $table $indexes{$_}; " } sort keys %indexes;
}

sub questions
{
    my ($random, $table) = @_;
    my ($tag, $key, $digit) = map { $random->below($_) } 100, 300, 5;
    my @questions = (
        "SELECT tag FROM $table WHERE tag >= 0",
        "SELECT tag, k FROM $table WHERE tag BETWEEN $tag AND $tag + 40",
        "SELECT k FROM $table WHERE tag >= $tag AND k < $key OR tag < 5");
    return @questions if !$HAS_MANY{$table};
    return @questions,
      "SELECT k, n FROM $table WHERE tag < 15 AND k >= $key",
      "SELECT k, $ROUNDED FROM $table WHERE $ROUNDED <= $digit",
      "SELECT k FROM $table WHERE $ROUNDED = $digit AND tag < $tag",
      "SELECT k FROM $table WHERE $INITIAL < '" . $random->pick(qw(a H m T)) . q{'},
      "SELECT k FROM $table WHERE n / 100 = " . $random->below(20),
      "SELECT k FROM $table WHERE length(body) / 5000 = " . $random->below(2);
}

# SQL for a digest of the question's rows, by one kind of plan, followed by any further columns.
sub ask_sql
{
    my ($question, $plan, @columns) = @_;
    my @settings = map { "SET LOCAL enable_$_ = " . ($SCANS_OF{$plan} =~ /\b$_\b/ ? 'on' : 'off') }
      qw(seqscan indexscan indexonlyscan bitmapscan);
    return join '; ', @settings,
        'SELECT '
      . join(', ', q{concat(count(*), ' rows, hash ', sum(hashtext(r::text)))}, @columns)
      . " FROM ($question) r";
}

# A standby's snapshot may use an index that was built later, and that lacks rows which it sees.
# That is so for heap too. This is an SQL condition that the table has no such index.
sub no_newer_index_sql
{
    my ($table) = @_;
    return <<"SQL" =~ s/\s+/ /gr;
NOT EXISTS (
    SELECT
    FROM unnest('{online,n,tag,descending,partial,rounded,initial,summary,hashed}'::text[]) s,
        to_regclass('${table}_' || s) id
    WHERE id IS NOT NULL AND NOT EXISTS (
        SELECT FROM pg_class c JOIN pg_index i ON i.indexrelid = c.oid
        WHERE c.oid = id AND i.indisvalid AND c.relfilenode = pg_relation_filenode(id)))
SQL
}

# Dies unless every plan gives the same answers, on a table that nobody is changing.
sub compare_plans
{
    my ($session, $random, $table) = @_;
    for my $question (questions($random, $table))
    {
        my $expected = $session->value(ask_sql($question, $REFERENCE_PLAN));
        for my $plan (@INDEX_PLANS)
        {
            my $answer = $session->value(ask_sql($question, $plan));
            die "$plan gives $answer instead of $expected for: $question\n" if $answer ne $expected;
        }
    }
    return;
}

# How many updates of indexed columns have stayed in place since the server started.
sub updates_in_place
{
    my ($session) = @_;
    return () if !Walrec::Cluster::is_walrec();
    my ($same, $new) = split /\|/,
      $session->value('SELECT same_keys, new_keys FROM walrec_indexed_updates');
    return (
        'updates in place with the same keys' => $same,
        'updates in place with new keys' => $new);
}

1;
