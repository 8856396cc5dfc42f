package Walrec::WorkloadStatements;

# The statements that a transaction of the crash workload can run, each with its meaning.
#
# A statement is { sql, copy, tolerates, counts_as, is_ddl, is_last, effect }. If its transaction
# commits, the oracle calls effect->($table, $returned_rows) on its own copy of the table. Which
# rows a statement met is taken from RETURNING, as that depends on timing; what they held is checked.

use strict;
use warnings;

use List::Util qw(uniq);
use Walrec::Cluster;
use Walrec::OracleTable;
use Walrec::WorkloadIndexes;

our $KEYS = 600;
our $TABLESPACE = 'elsewhere';
my $TAGS = 100;
my $HOT_KEYS = 8;
my $MAX_BODY = 20_000;
my $ROWS_BEFORE_BATCHES = 1000;
my $UNIQUE_VIOLATION = '23505';
my $COLUMNS = $Walrec::OracleTable::COLUMNS;

sub _key
{
    my ($random) = @_;
    return $random->below($random->percent(10) ? $HOT_KEYS : $KEYS);
}

# NULL, short, up to the TOAST threshold, compressed in line, or stored out of line.
sub _body
{
    my ($random) = @_;
    my $size = $random->weighted(null => 4, short => 64, long => 26, packed => 3, toast => 3);
    return
        $size eq 'short' ? $random->noise($random->below(140))
      : $size eq 'long' ? $random->noise(140 + $random->skewed(1900))
      : $size eq 'packed' ? $random->noise(30) x $random->between(70, 300)
      : $size eq 'toast' ? $random->noise(2000 + $random->skewed($MAX_BODY - 2000))
      : undef;
}

sub _literal { my ($body) = @_; return defined $body ? "'$body'" : 'NULL'; }

sub _new_rows
{
    my ($random, @keys) = @_;
    return map {
        {
            k => $_,
            tag => $random->below($TAGS),
            n => $random->below(1000),
            body => _body($random) }
    } @keys;
}

sub _values
{
    my (@rows) = @_;
    return join ', ', map { "($_->{k}, $_->{tag}, $_->{n}, " . _literal($_->{body}) . ')' } @rows;
}

sub _copy_data
{
    my (@rows) = @_;
    return join '', map { join("\t", @$_{qw(k tag n)}, $_->{body} // '\N') . "\n" } @rows;
}

sub _condition
{
    my ($random) = @_;
    my $key = _key($random);
    my $shape = $random->weighted(key => 55, range => 35, tag => 8, scan => 2);
    return
        $shape eq 'key' ? "k = $key"
      : $shape eq 'range' ? "k BETWEEN $key AND " . ($key + $random->skewed(60))
      : $shape eq 'tag' ? 'tag = ' . $random->below($TAGS)
      : 'k % 7 = ' . $random->below(7);
}

# Each gives the SET clause and the same change in Perl.
my %ASSIGNMENT = (
    counter => sub {
        my ($random) = @_;
        my $step = $random->between(1, 1000);
        return ("n = n + $step", sub { $_->{n} += $step });
    },
    indexed => sub {
        my ($random) = @_;
        my $step = $random->below($TAGS);
        return ("tag = (tag + $step) % $TAGS", sub { $_->{tag} = ($_->{tag} + $step) % $TAGS });
    },

    # The key goes back and forth between two values.
    toggle => sub {
        return ('tag = tag # 1', sub { $_->{tag} = (0 + $_->{tag}) ^ 1 });
    },
    replace => sub {
        my ($random) = @_;
        my $body = _body($random);
        return ('body = ' . _literal($body), sub { $_->{body} = $body });
    },
    grow => sub {
        my ($random) = @_;
        my $more = $random->noise($random->skewed(600));
        return ("body = right(concat(body, '$more'), $MAX_BODY)",
            sub { $_->{body} = substr +($_->{body} // '') . $more, -$MAX_BODY });
    },
    shrink => sub {
        my ($random) = @_;
        my $length = $random->below(200);
        return ("body = left(body, $length)",
            sub { $_->{body} = substr $_->{body}, 0, $length if defined $_->{body} });
    },
    overwrite => sub {
        my ($random) = @_;
        my $start = $random->noise(8);
        return ("body = '$start' || substr(body, 9)",
            sub { $_->{body} =~ s/\A.{0,8}/$start/ if defined $_->{body} });
    },
    nothing => sub {
        return ('n = n', sub { });
    });

sub _update
{
    my ($random, $name) = @_;
    my $kind = $random->weighted(
        counter => 30,
        indexed => 15,
        toggle => 10,
        replace => 15,
        grow => 15,
        shrink => 12,
        overwrite => 10,
        nothing => 3);
    my ($assignment, $change) = $ASSIGNMENT{$kind}->($random);
    return {
        sql => "UPDATE $name SET $assignment WHERE " . _condition($random) . " RETURNING $COLUMNS",
        effect => sub {
            my ($table, $returned) = @_;
            $change->() for map { $table->row($_->[0]) } @$returned;
            $table->expect(@$returned);
        }
    };
}

sub _change_key
{
    my ($random, $name) = @_;
    my ($old, $new) = (_key($random), $random->below(2 * $KEYS));
    return {
        sql => "UPDATE $name SET k = $new WHERE k = $old RETURNING $COLUMNS",
        tolerates => [$UNIQUE_VIOLATION],
        effect => sub {
            my ($table, $returned) = @_;
            $table->insert({ %{ $table->remove($old) }, k => $new }) if @$returned;
            $table->expect(@$returned);
        }
    };
}

sub _forget_returned
{
    my ($table, $returned) = @_;
    $table->expect(@$returned);
    $table->remove($_->[0]) for @$returned;
    return;
}

sub _delete
{
    my ($random, $name) = @_;
    return {
        sql => "DELETE FROM $name WHERE " . _condition($random) . " RETURNING $COLUMNS",
        effect => \&_forget_returned };
}

# Clears a range of keys and fills it again, by INSERT or by COPY.
sub _insert
{
    my ($random, $name) = @_;
    my $first = _key($random);
    my @rows = _new_rows($random, $first .. $first + $random->skewed(80));
    my $by_copy = $random->percent(50);
    return {
        sql => "DELETE FROM $name WHERE k BETWEEN $first AND $rows[-1]{k} RETURNING $COLUMNS; "
          . ($by_copy ? "COPY $name FROM STDIN" : "INSERT INTO $name VALUES " . _values(@rows)),
        copy => $by_copy ? _copy_data(@rows) : undef,
        tolerates => [$UNIQUE_VIOLATION],
        effect => sub {
            my ($table, $returned) = @_;
            _forget_returned($table, $returned);
            $table->insert(@rows);
        }
    };
}

# An INSERT long enough to go on in batches, of keys above all others. It replaces the rows of the
# one before, and keeps about a hundred of its batched rows, so that the table stays small.
sub _long_insert
{
    my ($random, $name) = @_;
    my $first = 2 * $KEYS;
    my $batched = $first + $ROWS_BEFORE_BATCHES;
    my $end = $batched + $random->between(2, $random->percent(20) ? 1300 : 200);
    my $stride = 1 + int(($end - $batched) / 100);
    my ($noise, $shift) = ($random->noise(300), $random->below(1000));
    my ($odd_key, $odd_body) = ($random->between($batched, $end), _body($random));
    my @kept = map {
        {
            k => $_,
            tag => ($_ + $shift) % $TAGS,
            n => $_ * $shift % 1000,
            body => $_ == $odd_key ? $odd_body : substr($noise, $_ % 50, $_ % 250) }
    } grep { $_ % $stride == 0 } $batched .. $end;
    return {
        sql => "DELETE FROM $name WHERE k >= $first RETURNING $COLUMNS; "
          . "INSERT INTO $name SELECT i, (i + $shift) % $TAGS, i * $shift % 1000, "
          . "CASE WHEN i = $odd_key THEN "
          . _literal($odd_body)
          . " WHEN i >= $batched THEN substr('$noise', i % 50 + 1, i % 250) END "
          . "FROM generate_series($first, $end) i; "
          . "DELETE FROM $name WHERE k BETWEEN $first AND $end "
          . "AND (k < $batched OR k % $stride > 0)",
        tolerates => [$UNIQUE_VIOLATION],
        counts_as => 'long inserts',
        effect => sub {
            my ($table, $returned) = @_;
            _forget_returned($table, $returned);
            $table->insert(@kept);
        }
    };
}

sub _upsert
{
    my ($random, $name) = @_;
    my @rows = _new_rows($random, uniq map { _key($random) } 0 .. $random->below(4));
    my %row_of = map { ($_->{k} => $_) } @rows;
    my $updates = $random->percent(60);
    return {
        sql => "INSERT INTO $name AS old VALUES "
          . _values(@rows)
          . ' ON CONFLICT (k) DO '
          . ($updates ? 'UPDATE SET n = old.n + excluded.n, body = excluded.body' : 'NOTHING')
          . " RETURNING $COLUMNS",
        effect => sub {
            my ($table, $returned) = @_;
            for my $row (map { $row_of{ $_->[0] } } @$returned)
            {
                my $old = $updates && $table->has($row->{k}) && $table->row($row->{k});
                if ($old) { @$old{qw(n body)} = ($old->{n} + $row->{n}, $row->{body}); }
                else { $table->insert($row); }
            }
            $table->expect(@$returned);
        }
    };
}

sub _lock_rows
{
    my ($random, $name) = @_;
    my $mode = $random->pick('UPDATE', 'NO KEY UPDATE', 'SHARE', 'KEY SHARE');
    my $waiting = $random->pick('', '', ' SKIP LOCKED');
    return {
        sql => "SELECT $COLUMNS FROM $name WHERE " . _condition($random) . " FOR $mode$waiting",
        effect => sub {
            my ($table, $returned) = @_;

            # KEY SHARE lets others change the row, so it has no place in the serial order.
            $table->expect(@$returned) if $mode ne 'KEY SHARE';
        }
    };
}

my %ROW_STATEMENT = (
    update => \&_update,
    change_key => \&_change_key,
    delete => \&_delete,
    insert => \&_insert,
    long_insert => \&_long_insert,
    upsert => \&_upsert,
    lock => \&_lock_rows);

sub row_statement
{
    my ($random, $name) = @_;
    my $kind = $random->weighted(
        update => 50,
        change_key => 5,
        delete => 7,
        insert => 13,
        long_insert => 1,
        upsert => 13,
        lock => 12);
    return $ROW_STATEMENT{$kind}->($random, $name);
}

# Tables are named for what is special about them: "plain" stays heap, "fleeting" is mostly
# unlogged, and the rest are mostly of the access method under test.
sub _draw_method
{
    my ($random, $name) = @_;
    return $name eq 'plain' || $random->percent(15) ? 'heap' : Walrec::Cluster::access_method();
}

sub _fill
{
    my ($random, $name) = @_;
    my @rows = _new_rows($random, grep { $random->percent(80) } 0 .. $KEYS - 1);
    return (\@rows, "COPY $name FROM STDIN" . ($random->percent(30) ? ' (FREEZE)' : ''));
}

sub create_table
{
    my ($random, $name, $method) = @_;
    $method //= _draw_method($random, $name);
    my $unlogged = $name eq 'fleeting';
    my ($rows, $copy) = _fill($random, $name);
    return {
        sql => "DROP TABLE IF EXISTS $name; CREATE "
          . ($unlogged ? 'UNLOGGED ' : '')
          . "TABLE $name (k int PRIMARY KEY, tag int, n bigint, body text) USING $method; "
          . Walrec::WorkloadIndexes::create_sql($name)
          . $copy,
        copy => _copy_data(@$rows),
        effect => sub {
            my ($table) = @_;
            $table->clear;
            $table->set(
                method => $method,
                persistence => $unlogged ? 'u' : 'p',
                tablespace => 'pg_default',
                index => '');
            $table->insert(@$rows);
        }
    };
}

sub _setting
{
    my ($sql, %properties) = @_;
    return { sql => $sql, effect => sub { my ($table) = @_; $table->set(%properties) } };
}

my %DDL = (
    recreate => \&create_table,
    truncate => sub {
        my ($random, $name) = @_;
        my ($rows, $copy) = _fill($random, $name);

        # The second one truncates in place, the file being new in this transaction.
        my $twice = $random->percent(30)
          && "INSERT INTO $name VALUES "
          . _values(_new_rows($random, 1 .. 90))
          . "; TRUNCATE $name;";
        return {
            sql => "TRUNCATE $name; $twice $copy",
            copy => _copy_data(@$rows),
            effect => sub { my ($table) = @_; $table->clear; $table->insert(@$rows) } };
    },
    rewrite => sub {
        my ($random, $name) = @_;
        my $step = $random->between(1, 1000);
        return {
            sql => "ALTER TABLE $name ALTER n TYPE bigint USING n + $step",
            effect => sub { my ($table) = @_; $_->{n} += $step for $table->rows } };
    },
    method => sub {
        my ($random, $name) = @_;
        my $method = _draw_method($random, $name);
        return _setting("ALTER TABLE $name SET ACCESS METHOD $method", method => $method);
    },
    tablespace => sub {
        my ($random, $name) = @_;
        my $place = $random->pick('pg_default', $TABLESPACE);
        my $move = _setting("ALTER TABLE $name SET TABLESPACE $place", tablespace => $place);

        # The table gets a new file and its indexes do not. If rows were then added and the
        # transaction aborted, the indexes would point at rows the old file never had, on heap too.
        return { %$move, is_last => 1 };
    },
    persistence => sub {
        my ($random, $name) = @_;
        return $name eq 'fleeting' && $random->percent(50)
          ? _setting("ALTER TABLE $name SET UNLOGGED", persistence => 'u')
          : _setting("ALTER TABLE $name SET LOGGED", persistence => 'p');
    },
    index => sub {
        my ($random, $name) = @_;
        my $kind = $random->weighted('' => 5, btree => 3, hash => 1, brin => 1);
        $kind = Walrec::WorkloadIndexes::hash_method() if $kind eq 'hash';
        return _setting(
            "LOCK $name IN SHARE ROW EXCLUSIVE MODE; DROP INDEX IF EXISTS ${name}_n"
              . ($kind && "; CREATE INDEX ${name}_n ON $name USING $kind (n)"),
            index => $kind);
    },
    reindex => sub { my (undef, $name) = @_; return _setting("REINDEX TABLE $name") },
    cluster => sub {
        my ($random, $name) = @_;
        # Without the scan's hint bits, older servers lose heap rows that this transaction inserted
        # and then updated under a savepoint that it rolled back.
        return _setting("LOCK $name; SELECT FROM $name WHERE random() < 0; "
              . "CLUSTER $name USING ${name}_" . $random->pick(qw(pkey tag)));
    });

sub ddl_statement
{
    my ($random, $name, $unlogged_must_stay) = @_;
    my $stays = $unlogged_must_stay && $name eq 'fleeting';
    my @kinds = grep { !$stays || $_ ne 'tablespace' } sort keys %DDL;
    my $statement = $DDL{ $random->pick(@kinds) }->($random, $name);
    return { %$statement, is_ddl => 1, counts_as => 'DDL statements' };
}

1;
