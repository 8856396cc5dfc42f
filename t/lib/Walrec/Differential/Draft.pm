package Walrec::Differential::Draft;

# One statement in the making: draws its random parts, and notes whether they make its course
# depend on the physical order of rows.

use strict;
use warnings;

use Walrec::Differential::Schema;

my $KEYS = $Walrec::Differential::Schema::KEYS;
my $HOT_KEYS = 6;

# Fields: random, table, number (of the statement), transaction (see Round), recent_keys (by table,
# so that statements pile up on one row), miscaptures_merges (a fault of the server), and what the
# statement's kind says of itself.
sub new
{
    my ($class, %fields) = @_;
    my $self = bless {%fields}, $class;
    $self->{unordered} = 1 if $self->{writes} && $self->{table}{overlapping};
    return $self;
}

sub table { my ($self) = @_; return $self->{table}{name}; }
sub pick { my ($self, @choices) = @_; return $self->{random}->pick(@choices); }
sub between { my ($self, @bounds) = @_; return $self->{random}->between(@bounds); }
sub percent { my ($self, $chance) = @_; return $self->{random}->percent($chance); }

sub any_key
{
    my ($self) = @_;
    my $recent = $self->{recent_keys}{ $self->table };
    return $recent if $recent && $self->percent(40);
    return $self->between(1, $self->percent(60) ? $HOT_KEYS : $KEYS);
}

# A transaction that keeps its snapshot sees a key twice if it inserts one that another has
# deleted since.
sub _keeps_snapshot
{
    my ($self) = @_;
    return $self->{transaction}{isolation} ne 'READ COMMITTED';
}

sub _created
{
    my ($self) = @_;
    return $self->{transaction}{created}{ $self->table } //= {};
}

# The key of the one row to change or lock.
sub key
{
    my ($self) = @_;
    my $key = $self->{recent_keys}{ $self->table } = $self->any_key;
    $self->{unordered} = 1 if $self->_created->{$key};
    return $key;
}

# The first of $count consecutive keys for new rows.
sub new_key
{
    my ($self, $count) = @_;
    my $key = $self->any_key;
    return $key if !$self->_keeps_snapshot;

    # A foreign key check stops at the first row it finds, so a parent must not be seen twice.
    return 1000 + 50 * $self->{number} + $self->{fresh_keys}++ if $self->{table}{referenced};
    $self->_created->{$_} = 1 for $key .. $key + ($count // 1) - 1;
    return $key;
}

# The first of $count keys, from $key on, of which an old snapshot sees none twice. A join on a
# unique key stops at the first of two such rows, and their order is physical.
sub join_key
{
    my ($self, $key, $count) = @_;
    $key++ while $self->_keeps_snapshot && grep { $self->_created->{$_} } $key .. $key + $count - 1;
    return $key;
}

sub removes_key
{
    my ($self) = @_;
    $self->{unordered} = 1 if $self->{table}{referenced};
    return;
}

sub order_by
{
    my ($self) = @_;
    return 'ORDER BY id' . $self->pick('', '', ' DESC') . (%{ $self->_created } ? ', born' : '');
}

sub key_range
{
    my ($self) = @_;
    my $low = $self->any_key;
    return "id BETWEEN $low AND " . ($low + $self->between(1, 12));
}

# The columns of one of many_trees' indexes, and a condition that reaches it.
sub index_question
{
    my ($self) = @_;
    my ($digit, $key) = ($self->between(0, 9), $self->any_key);
    my $letter = q{translate(left(pad, 1), '0123456789', 'ABCDEFABCD') COLLATE any_case};
    return @{
        $self->pick(
            [ 'grp', "grp <= $digit" ],
            [ 'grp, n', "grp IN ($digit, 3, 4) AND n > $digit" ],
            [ 'code', "code < $key + 30 OR code IS NULL" ],
            [ 'ref, code', "grp < 5 AND ref >= $key" ],
            [ 'id', "n % 7 < $digit" ],
            [ 'id', "n % 7 = $digit % 7 AND grp >= 3" ],
            [ 'id, round(n % 3, grp / 8)', "round(n % 3, grp / 8) = $digit % 3" ],
            [ 'id', "$letter < '" . $self->pick(qw(b C e)) . q{'} ],
            [ 'id', "left(pad, 9)::name > '$digit'" ],
            [ 'id', "right(body, 2200) > '$digit'" . ' AND body IS NOT NULL' ],
            [ 'id', "n BETWEEN $key AND $key + 20" ],
            [ 'id', "code / 100 = $digit % 3 OR ARRAY[n / 50] @> ARRAY[1]" ]) };
}

# Between them these reach every index of many_indexes.
sub condition
{
    my ($self) = @_;
    return ($self->index_question)[1] if $self->{table}{many_trees} && $self->percent(60);
    my ($group, $key) = ($self->between(0, 9), $self->any_key);
    return $self->pick(
        $self->key_range, $self->key_range,
        "grp = $group", "code = $key",
        "grp = $group OR id = $key", "n % 7 = $group",
        "grp < 5 AND code < $key + 9", "ref BETWEEN $key AND $key + 5",
        "ARRAY[grp, code] @> ARRAY[$group]", "int4range(grp, grp + 2) @> $group",
        "point(grp, id) <@ box '(0,0),($group,20)'");
}

sub lock_mode
{
    my ($self) = @_;
    return $self->pick('FOR UPDATE', 'FOR NO KEY UPDATE', 'FOR SHARE', 'FOR KEY SHARE');
}

sub wait_policy { my ($self) = @_; return $self->pick('', '', '', ' NOWAIT', ' SKIP LOCKED'); }

sub code { my ($self) = @_; return $self->pick('NULL', $self->any_key, $self->between(1, 300)); }
sub parent { my ($self) = @_; return $self->percent(25) ? 'NULL' : $self->any_key; }

sub _pad
{
    my ($self) = @_;
    return "noise($self->{number}, " . $self->pick(0, 10, 126, 127, 300, 900, 1700) . ')';
}

sub _body
{
    my ($self) = @_;
    return $self->pick(
        'NULL', q{'short'},
        "repeat('$self->{number} ', 2000)", "noise($self->{number}, 2500)",
        "noise($self->{number}, 9000)");
}

sub columns { return '(id, born, n, grp, code, ref, pad, body)'; }

sub row_values
{
    my ($self, $key) = @_;
    return join ', ', $key, $self->{number}, $self->between(1, 99), $self->between(0, 9),
      $self->code, $self->parent, $self->_pad, $self->_body;
}

# A row that can break no constraint but the primary key.
sub harmless_values
{
    my ($self, $key) = @_;
    return "$key, $self->{number}, $key, $key % 10, NULL, NULL, " . $self->_pad . ', NULL';
}

sub assign
{
    my ($self, @assignments) = @_;
    push @assignments, "born = $self->{number}"
      if $self->{table}{overlapping} && !grep { /\Aborn\b/ } @assignments;
    return 'SET ' . join ', ', @assignments;
}

# An assignment that can break no constraint. The target table is known as t.
sub harmless_change
{
    my ($self) = @_;
    my $add = 'n = t.n + ' . $self->between(1, 9);

    # A BEFORE trigger would lock the row FOR UPDATE. Whether heap then counts the update as a
    # change of key depends on whether it needs a multixact; see docs/differences.md.
    my $same_key = $self->table eq 'before_triggers' ? '' : ', id = t.id';
    return $self->assign(
        $self->pick(
            $add, $add, $add, $add, 'n = t.n',
            'n = ' . $self->pick('NULL', (1 .. 5)),
            "$add, grp = t.grp$same_key",
            'grp = ' . $self->between(0, 9),
            "$add, grp = (t.grp + 1) % 10",
            'grp = 9 - t.grp',
            'pad = ' . $self->_pad,
            "pad = left(concat(t.pad, noise($self->{number}, 250)), 1900)",
            'pad = ' . $self->pick('NULL', 'left(t.pad, 20)', 'reverse(t.pad)'),
            'body = ' . $self->_body,
            "body = right(t.body || '$self->{number}', 12000)"));
}

sub any_change
{
    my ($self) = @_;
    return $self->harmless_change if $self->percent(75);
    return $self->assign($self->pick('code = ' . $self->code, 'ref = ' . $self->parent));
}

sub returning
{
    my ($self) = @_;
    return '' if $self->percent(30);
    return ' RETURNING brief(t)' . ($self->percent(20) ? ', brief_at(t.tableoid, t.ctid)' : '');
}

# A condition on ctid that holds for the row with this key alone, wherever the twins keep it.
sub place_of
{
    my ($self, $key) = @_;
    my $places = 'SELECT ctid FROM ' . $self->table . ' WHERE id';
    return $self->pick(
        "ctid = ANY (ARRAY($places = $key))",
        "ctid IN ($places = $key)",
        "ctid IN ($places = $key LIMIT 2)",
        "id = $key AND ctid NOT IN ($places <> $key)",
        "id = $key AND ctid >= '(0,1)' AND ctid < '(9999,0)'");
}

1;
