# HTML that escapes by default, and the spelling of numbers and LSNs.
package RecoveryPage::Text;

use v5.36;

use Exporter qw(import);

our @EXPORT_OK = qw(counted grouped lsn_number lsn_text markup table tag);

my %ENTITY = ('&' => '&amp;', '<' => '&lt;', '>' => '&gt;', '"' => '&quot;');

sub _escaped($text) { return $text =~ s/([&<>"])/$ENTITY{$1}/gr; }

# Markup is a reference to a string. A plain string is text, wherever it goes.
sub markup($html) { return \$html; }

# tag('td', { class => 'lsn' }, 'text', tag('b', ...)); the attributes are optional.
sub tag($name, @content)
{
    my %attributes = ref $content[0] eq 'HASH' ? shift(@content)->%* : ();
    my $start = join ' ', $name,
      map { sprintf '%s="%s"', $_, _escaped($attributes{$_}) }
      grep { defined $attributes{$_} } sort keys %attributes;
    my $inside = join '', map { ref ? $$_ : _escaped($_ // '') } @content;
    return markup("<$start>$inside</$name>");
}

# A row is a list of cells; a cell is text, markup, or a list of those.
sub table($id, $headings, @rows)
{
    my $cells = sub($name, $row) {
        tag('tr', map { tag($name, ref eq 'ARRAY' ? @$_ : $_) } @$row);
    };
    return tag(
        'table', { id => $id },
        tag('thead', $cells->('th', $headings)),
        tag('tbody', map { $cells->('td', $_) } @rows));
}

sub grouped($number) { return $number =~ s/(?<=\d)(?=(?:\d{3})+\z)/,/gr; }

sub counted($number, $noun) { return grouped($number) . " $noun" . ($number == 1 ? '' : 's'); }

sub lsn_number($text)
{
    my ($high, $low) = split m{/}, $text;
    return hex($high) << 32 | hex $low;
}

sub lsn_text($number) { return sprintf '%X/%X', $number >> 32, $number & 0xFFFF_FFFF; }

1;
